"""Internal: data with known effects."""
