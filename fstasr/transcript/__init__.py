"""Results and their formats."""
