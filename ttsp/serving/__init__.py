"""Model profiles, the client of an endpoint, and the engines that we start."""
