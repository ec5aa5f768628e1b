"""Internal: the last stage, which builds the Game and checks that it is well defined."""
