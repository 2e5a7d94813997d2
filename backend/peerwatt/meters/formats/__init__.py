"""One reader for each standard format, and a general one for portal tables."""
