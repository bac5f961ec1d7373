"""A result as HTML: the self-contained report (`page`) and the display in a notebook."""
