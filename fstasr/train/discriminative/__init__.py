"""MPE and MMI training."""
