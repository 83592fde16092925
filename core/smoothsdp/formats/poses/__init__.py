"""The formats of pose graphs."""
