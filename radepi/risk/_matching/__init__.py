"""From the models, the population and the options to sites, each with its own rules and rates."""
