"""Internal: the first stage, from a model's text to its syntax tree."""
