"""A model file for a log that has none, from the names of its columns and from its first rows."""
