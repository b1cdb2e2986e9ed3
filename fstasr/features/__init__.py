"""Front ends: from samples to feature frames."""
