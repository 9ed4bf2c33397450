"""Who gets what dose, and when it acts."""
