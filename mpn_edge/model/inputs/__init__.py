"""A history as the graph's inputs."""
