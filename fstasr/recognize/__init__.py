"""From utterances to results."""
