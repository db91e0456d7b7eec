"""Coordinates in which the posterior of a random walk or a hierarchy is nearly round."""
