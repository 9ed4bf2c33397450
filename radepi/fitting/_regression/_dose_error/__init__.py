"""Errors in dose: fits over many realisations of everyone's dose."""
