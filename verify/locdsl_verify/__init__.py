"""Internal: rechecks claims about a game, with arithmetic of its own."""
