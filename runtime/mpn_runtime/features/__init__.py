"""Everything that is computed outside the graph. Training runs this same code over the history."""
