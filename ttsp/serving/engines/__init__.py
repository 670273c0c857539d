"""Starting an engine, and the plugin that runs inside vLLM."""
