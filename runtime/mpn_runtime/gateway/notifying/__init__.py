"""Messages to people: what is worth one, how it reads, and how it gets there."""
