"""What the gateway needs of the operating system."""
