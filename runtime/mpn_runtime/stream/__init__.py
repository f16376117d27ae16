"""From bytes to closed steps: lines, records, their times, and step assembly."""
