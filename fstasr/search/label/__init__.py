"""The search for label models, a token at a time."""
