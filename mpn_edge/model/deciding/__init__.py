"""From the embedding to decisions, times and warnings."""
