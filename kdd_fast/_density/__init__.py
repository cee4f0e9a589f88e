"""Densities: what the estimators return."""
