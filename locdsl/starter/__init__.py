"""Internal: the folders that `locdsl new` writes."""
