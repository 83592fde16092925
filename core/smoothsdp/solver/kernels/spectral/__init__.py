"""The kernels of the spectral method."""
