"""Internal: the game as data, and its prices and profits."""
