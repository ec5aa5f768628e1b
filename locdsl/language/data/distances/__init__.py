"""Internal: the market × site matrix of distances, from coordinates, a network or a table."""
