"""A plant's machines, one or many: what watches each, and what hands each its messages."""
