"""Internal: the verifier's own demand curves, prices and sums. Every verdict relies on them."""
