"""These modules cut follow-up along time scales, and sum doses over time."""
