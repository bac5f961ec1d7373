"""Plots of a result. `kinds` lists them, and `style` holds the look that they share."""
