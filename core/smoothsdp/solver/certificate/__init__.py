"""Proofs of a lower bound on λmin(S), and the bound on the optimum that follows from one."""
