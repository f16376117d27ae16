"""Reads what a gateway has recorded, alone or joined to older exports."""
