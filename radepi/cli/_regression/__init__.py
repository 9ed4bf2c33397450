"""The commands that fit terms, and average their models."""
