"""Internal: what `solve` and `evaluate` report, in each output format."""
