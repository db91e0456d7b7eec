"""Quantiles, chain diagnostics and forecast scores."""
