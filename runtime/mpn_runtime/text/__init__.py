"""How values, times and zones are spelled, and how they are put into messages."""
