"""Internal: reads users' files into labelled columns."""
