"""The lasso and the elastic net for many targets at once.

From the top: `search` cross-validates, `solver` moves from one penalty to the next, `gradients`
reads the `moments` of the data, and `active_set` does the linear algebra.
"""
