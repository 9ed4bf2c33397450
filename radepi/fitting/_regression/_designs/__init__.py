"""From data and the description of a model to the arrays of a likelihood."""
