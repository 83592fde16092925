"""Numbers, names and JSON, as any text file writes them."""
