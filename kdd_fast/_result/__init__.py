"""A result's plain data."""
