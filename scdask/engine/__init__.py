"""Internal: plan a run, and drive it to its end."""
