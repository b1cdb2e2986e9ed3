"""Fitting a Gaussian model to a speaker."""
