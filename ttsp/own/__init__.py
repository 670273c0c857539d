"""A user's own model, prompts, tools and signal, in place of ours."""
