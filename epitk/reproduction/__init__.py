"""Reproduction numbers, one estimator a file."""
