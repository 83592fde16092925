"""Kernels that move Y in single precision."""
