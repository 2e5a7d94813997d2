"""Cells of text from any file, and the numbers and times in them."""
