"""Inputs that only model files of earlier formats read."""
