"""What a graph is made of: its arrays, labels and settings."""
