"""Internal: the search for equilibria."""
