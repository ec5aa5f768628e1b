"""Internal: the wiring behind the functions that the package exports."""
