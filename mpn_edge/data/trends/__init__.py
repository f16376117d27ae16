"""From a table's columns to sensor channels."""
