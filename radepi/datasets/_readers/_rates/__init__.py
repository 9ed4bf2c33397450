"""Reference rates, life tables and populations."""
