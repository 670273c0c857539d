"""One file for each node of the graph, beside the state, events and resources that they share."""
