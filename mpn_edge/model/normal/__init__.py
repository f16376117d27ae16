"""Learns what is normal for a machine, which takes no faults."""
