"""Internal: reads what a result or a model states, and checks each statement."""
