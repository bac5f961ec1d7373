"""The two passes of `scdask.promotions`, and its totals.

1. `indexes`: each product's chain-wide index in its clean periods, as a control for the others.
2. `procedure`: each product's baselines, placebos and side effects.
3. `finish`: the placebos of all products give the campaigns their intervals, and `totals` adds up.
"""
