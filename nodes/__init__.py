"""One file per stage of the algorithm."""
