"""Kernels that carry Y on along its last step."""
