"""Grapheme-to-phoneme conversion (G2P), by a joint-sequence model."""
