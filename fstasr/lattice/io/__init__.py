"""Lattices and confusion networks in files."""
