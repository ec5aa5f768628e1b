"""Internal: maps of a game. A report describes one as a `scene.Scene`, for a page or for a figure."""
