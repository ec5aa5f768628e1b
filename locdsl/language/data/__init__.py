"""Internal: the third stage, from a model's tables to its markets, sites and distances."""
