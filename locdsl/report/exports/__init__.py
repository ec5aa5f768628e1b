"""Internal: a game, or one firm's problem, in the formats of other programs."""
