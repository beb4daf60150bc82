"""A reader for each file format, and what the binary ones share."""
