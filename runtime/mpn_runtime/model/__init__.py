"""The model file and its card: all that the gateway knows of a model."""
