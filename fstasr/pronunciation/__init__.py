"""Inspecting lexicons, and fitting them to speech."""
