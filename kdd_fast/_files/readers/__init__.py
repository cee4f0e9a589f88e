"""One reader for each format. `formats.open_table` chooses among them."""
