"""From an alarm log to each fault's events."""
