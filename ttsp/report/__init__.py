"""HTML and plots from saved results."""
