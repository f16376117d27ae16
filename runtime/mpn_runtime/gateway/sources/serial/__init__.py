"""Serial ports, local or behind a device server."""
