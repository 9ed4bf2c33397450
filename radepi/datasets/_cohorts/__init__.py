"""Individual records: who was at risk when, with what dose."""
