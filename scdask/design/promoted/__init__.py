"""Which of a product's cells were promoted, which follow a promotion, and which are clean."""
