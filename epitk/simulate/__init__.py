"""Deterministic, stochastic and individual-level simulators."""
