"""Where records come from. Each source runs in a thread of its own and hands what it reads to the service."""
