"""The read-only views of the plants: the page, its JSON, metrics and the health check."""
