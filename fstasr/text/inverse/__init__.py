"""Inverse text normalisation of English. `text/written.py` is the way in."""
