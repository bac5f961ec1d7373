"""Internal: every source as units by periods, one product at a time."""
