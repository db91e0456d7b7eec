"""Public data sources, and the cleaning of counts."""
