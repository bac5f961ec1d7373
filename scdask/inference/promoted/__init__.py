"""Tests and intervals for campaigns, for their totals and for their side effects."""
