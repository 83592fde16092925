"""The formats that hold a whole SDP."""
