"""Internal: the second stage, which resolves names and evaluates expressions on columns."""
