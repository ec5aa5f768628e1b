"""Internal: one reader for each file format. Each returns a Sheet."""
