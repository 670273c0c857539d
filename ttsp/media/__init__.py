"""Images and documents: their sources, decoding, pages, words and cache."""
