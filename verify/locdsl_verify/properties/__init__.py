"""Internal: laws that hold in every game, checked by brute force on small ones."""
