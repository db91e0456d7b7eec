"""Likelihoods, optimisers and samplers."""
