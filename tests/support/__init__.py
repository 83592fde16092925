"""What the tests share: generated inputs, independent checks, and real processes."""
