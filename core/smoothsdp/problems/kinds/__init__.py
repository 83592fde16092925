"""One module for each kind of problem: its fields, its SDP and its rounding."""
