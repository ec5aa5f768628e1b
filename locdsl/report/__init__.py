"""Internal: a Result on the terminal, on a page and in files."""
