"""Where a CTC model's tokens meet an LM: which LM it gets, and LMs over the tokens themselves."""
