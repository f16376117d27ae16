"""Metrics on plain arrays, which training and evaluation both need."""
