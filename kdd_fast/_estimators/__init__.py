"""Estimators: each turns a summary into a density."""
