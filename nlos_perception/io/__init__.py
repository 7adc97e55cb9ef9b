"""Files, bags and standard messages."""
