"""Internal: from gaps to p-values, intervals and pooled effects."""
