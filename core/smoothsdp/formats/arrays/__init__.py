"""The formats that are made for matrices and vectors."""
