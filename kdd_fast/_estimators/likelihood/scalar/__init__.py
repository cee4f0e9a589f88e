"""Candidates for a w of one dimension."""
