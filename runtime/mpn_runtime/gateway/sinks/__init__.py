"""Where events go. No sink may keep a live source waiting."""
