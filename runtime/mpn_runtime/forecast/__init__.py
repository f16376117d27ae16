"""From closed steps to events: the graph, alarms, their drivers, input health and the running score."""
