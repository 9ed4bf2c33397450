"""These modules read individual records: cohorts, their doses, and matched sets."""
