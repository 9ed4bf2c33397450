"""Running the scripts of Epicure's Poisson and Cox modules."""
