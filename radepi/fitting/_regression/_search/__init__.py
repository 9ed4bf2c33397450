"""This package finds the maxima of a likelihood, and its shape around them."""
