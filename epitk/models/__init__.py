"""Expressions, model files and the options that amend them."""
