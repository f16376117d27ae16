"""`mpn-edge listen`: shows what a plant sends, and how a model would read it."""
