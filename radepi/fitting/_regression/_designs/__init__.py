"""This package turns data and the description of a model into the arrays of a likelihood."""
