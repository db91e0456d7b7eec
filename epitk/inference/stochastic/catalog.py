"""The names that a fit by particle filters takes. `--help` imports this, so it imports nothing."""

FILTER_METHODS = ("direct", "binomial")
EMITS = ("fit", "states", "rows", "starts", "search", "profiles")
