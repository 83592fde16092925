"""The Burer–Monteiro solver. It takes and returns arrays, and knows nothing of problem kinds."""
