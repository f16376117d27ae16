"""One job for each plant, on this machine or on a cluster."""
