"""One running plant: its monitor, and what joins that to sources, sinks and state."""
