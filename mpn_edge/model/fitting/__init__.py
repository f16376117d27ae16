"""Fits the networks to a history."""
