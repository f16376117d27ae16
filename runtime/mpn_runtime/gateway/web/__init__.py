"""`run --web`: a read-only page, and the JSON that it shows."""
