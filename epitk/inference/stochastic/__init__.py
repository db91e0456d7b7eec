"""The maximum likelihood of a stochastic model: particle filters, iterated filtering and its profiles."""
