"""Estimating n-gram models from text."""
