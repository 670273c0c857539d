"""Running the graph in a host: its calls, its checkpoints, and changes to a run that has begun."""
