"""What a given run should have measured, and whether it did."""
