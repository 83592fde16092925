"""Passes over Y that update one row, or one block of rows, at a time."""
