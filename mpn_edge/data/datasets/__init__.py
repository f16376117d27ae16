"""Public data sets with a known layout, and the simulated plant."""
