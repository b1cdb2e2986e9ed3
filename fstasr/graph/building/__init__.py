"""The transducers H, C, T, R, L and G, and their composition."""
