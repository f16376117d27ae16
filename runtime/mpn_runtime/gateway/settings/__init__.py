"""What the user has set, from flags or a configuration file."""
