"""Phonological rules and their files."""
