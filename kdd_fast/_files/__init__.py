"""Logs and model files, as people save them.

`formats.open_table` gives any file as a `Table`. `feed.Feed` joins it with a `ModelFile` into the library's arrays.
"""
