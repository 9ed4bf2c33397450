"""Layouts, which say where the numbers in an office's table are and what they mean."""
