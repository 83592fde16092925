"""Kernels that use a finished Cholesky factor."""
