"""Progress, text tables and figures."""
