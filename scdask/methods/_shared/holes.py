"""The slow way to fit a treated unit that lacks some periods."""

from dataclasses import replace

import numpy as np

from scdask._arrays import Ints
from scdask.methods._shared.linear import linear_fits
from scdask.methods.base import Fits, Method, Sample


def refitted_alone(
    method: Method, sample: Sample, targets: Ints, fits: Fits, positions: Ints
) -> Fits:
    """A linear method's fits, with those at the positions made anew on `Sample.alone`."""
    failures = {at: why for at, why in fits.failures.items() if at not in positions}
    for at in positions.tolist():
        own = method.fit(sample.alone(targets[at]), np.array([sample.n_donors]))
        fits.counterfactual[at] = linear_fits(sample, own.weights, own.intercept).counterfactual[0]
        fits.weights[at], fits.intercept[at] = own.weights[0], own.intercept[0]
        if fits.held_out is not None and own.held_out is not None:
            fits.held_out[at] = own.held_out[0]
        if own.failures:
            failures[at] = own.failures[0]
    return replace(fits, failures=failures)
