"""Internal: one firm's exact best response."""
