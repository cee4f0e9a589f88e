"""Candidates for a w of two or three dimensions, fitted to the counts."""
