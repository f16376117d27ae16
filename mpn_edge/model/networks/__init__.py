"""The networks, and what their training shares."""
