"""Internal: the methods that decide whether a firm can gain, and which equilibria a game has."""
