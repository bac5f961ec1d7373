"""Internal: times as people write them, and the calendar that they lie on."""
