"""What a run shows of its pictures at first: which pages, how large, and an outline of the rest."""
