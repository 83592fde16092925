"""The augmented Lagrangian, for the constraints that are kept on no manifold."""
