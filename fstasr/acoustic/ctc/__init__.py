"""CTC models and their tokens."""
