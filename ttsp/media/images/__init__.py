"""Images: where they come from, decoding them, and keeping them on disk and in memory."""
