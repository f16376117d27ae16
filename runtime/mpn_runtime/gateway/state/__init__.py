"""What a plant keeps across restarts: the store, when it is written, and the unsent events."""
