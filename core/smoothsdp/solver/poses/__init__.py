"""The staircase for pose graphs, whose positions are eliminated (Rosen et al., SE-Sync, 2019).

Y has a block R_iᵀ for each pose, and T a row t_iᵀ for each position. The cost is quadratic in both.
At the best T it is ⟨CY, Y⟩, where C is a Schur complement. That is dense, and so is never formed.
"""
