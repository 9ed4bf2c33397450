"""These modules hold individual records: who was at risk when, with what dose."""
