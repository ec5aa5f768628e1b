"""Internal: the `locdsl` command."""
