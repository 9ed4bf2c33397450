"""The likelihoods, with their derivatives."""
