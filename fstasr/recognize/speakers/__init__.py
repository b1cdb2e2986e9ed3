"""The passes that fit a model to each speaker."""
