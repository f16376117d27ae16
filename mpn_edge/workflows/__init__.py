"""Jobs that span reading, training and the gateway: shipping a model, a fleet's export, the demo, a replay."""
