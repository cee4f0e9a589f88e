"""Bridges to other libraries. Each module imports its own, and is imported only when asked for."""
