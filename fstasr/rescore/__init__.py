"""Acoustic passes over lattices."""
