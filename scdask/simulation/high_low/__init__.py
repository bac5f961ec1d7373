"""A chain with high regular prices and frequent, deep campaigns.

`market` is what all products share, `assortment` the categories and their products, `campaigns` the
plan of promotions, `demand` the sales to expect without them, `switching` what siblings take
from each other, `sales` the counts, and `truth` the tables of effects.
"""

from scdask.simulation.high_low.chain import HighLowChain

__all__ = ["HighLowChain"]
