"""Guessing how an office's table is laid out. This only drafts a layout; it never gives a number."""
