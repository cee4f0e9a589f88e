"""Limits on the distribution of w that assume no shape. docs/trust.md derives them."""
