"""Internal: the model library."""
