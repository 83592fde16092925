"""The values that requests are made of: matrices, vectors and graphs, in all their forms."""
