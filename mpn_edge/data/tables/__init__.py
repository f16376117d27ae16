"""From any saved table to named columns of text, then to times and values. Every reader goes through here."""
