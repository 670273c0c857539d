"""All that the model reads, and counting its tokens."""
