"""The long-running process around the monitors: settings, state on disk, model updates and the service loop."""
