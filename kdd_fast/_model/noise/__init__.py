"""Measurement noise: what users state, and the laws that the pipeline works with."""
