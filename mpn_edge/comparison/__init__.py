"""The paper's experiment: its networks and its baselines, on the same windows."""
