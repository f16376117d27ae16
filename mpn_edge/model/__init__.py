"""The networks, their losses, training and the decision heads."""
