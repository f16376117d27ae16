"""The Python API. `mpn_edge` exports its names, and the commands call it."""
