"""`run --record`: keeps the closed steps, to train on later."""
