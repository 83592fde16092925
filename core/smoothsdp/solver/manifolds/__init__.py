"""Search spaces {Y : 𝒜(YYᵀ) = b}, one class of constraints a file."""
