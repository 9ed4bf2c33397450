"""These modules say who gets what dose, and when it acts."""
