"""The kernels of the exact search.

A *literal* is ±k for the sign s_k or its opposite, with k counted from 1. A *cut* is a row of three
or five literals, filled up with zeros. Their sum is odd, and so its square is at least 1.
"""
