"""The matrices A_i and right-hand sides b_i, and products with them."""
