"""Logs and model files, as people save them.

`readers.formats.open_table` gives any file as a `Table`. A `ModelledLog` joins it with a `ModelFile` into
the library's arrays.
"""
