"""Learning phonological rules from speech."""
