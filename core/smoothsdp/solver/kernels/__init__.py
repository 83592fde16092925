"""Compiled inner loops. Each takes plain arrays, releases the GIL and returns quickly."""
