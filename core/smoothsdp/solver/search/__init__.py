"""Branch and bound for min sᵀCs over signs s, on bounds from the relaxation with cuts."""
