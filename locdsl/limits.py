"""Internal: the sizes past which input is refused. docs/limits.md explains each."""
