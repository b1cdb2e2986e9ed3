"""Frame-synchronous token passing."""
