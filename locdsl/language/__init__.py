"""Internal: from the text of a model to a Game."""
