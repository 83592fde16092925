"""Matrices in each storage, their factors and eigenvalues, and bounds on roundoff."""
