"""Least squares within a `WeightSet`, by programs that cvxpy compiles once for many targets."""

import warnings
from contextlib import suppress
from math import inf

import cvxpy as cp
import numpy as np

from scdask._arrays import Floats
from scdask.methods._solvers.weight_set import WeightSet

# The solver aims high, which shows best which limits bind. Rounding can make it break down on the
# way, and then it aims lower. It may stall short of its aim, but never short of the last one.
_TOLERANCES = (1e-12, 1e-10, 1e-8)
_CRITERIA = ("tol_gap_abs", "tol_gap_rel", "tol_feas")
_SOLVER = {
    "solver": "CLARABEL",
    "direct_solve_method": "qdldl",  # one thread, and the quickest on these dense problems
    **{f"reduced_{criterion}": _TOLERANCES[-1] for criterion in _CRITERIA},
}

# A scaled error below this may be a perfect fit, which many weights can share.
_NEARLY_PERFECT = 1e-4


class Solver:
    """Solves one target after another. cvxpy compiles each program once for each pool size."""

    def __init__(self, limits: WeightSet) -> None:
        self.limits = limits
        self.programs: dict[tuple[int, ...], _Programs] = {}

    def solve(self, donors: Floats, target: Floats) -> Floats | None:
        """The weights for donors (T, J), or None if the solver fails."""
        limits = self.limits
        if donors.shape not in self.programs:
            self.programs[donors.shape] = _Programs(limits, *donors.shape)
        programs = self.programs[donors.shape]
        programs.donors.value, programs.target.value = donors, target

        rough = programs.run(programs.best_fit)
        if rough is None:
            return None
        exact = limits.polish(donors, target, rough)
        if np.linalg.norm(donors @ rough - target) < _NEARLY_PERFECT:
            smallest = programs.run(programs.smallest_perfect_fit)
            if smallest is not None:
                rough, exact = smallest, limits.polish(donors, target, smallest)
        return rough.clip(limits.lower, limits.upper) if exact is None else exact


class _Programs:
    """The two convex programs over one weight set, with the data as parameters."""

    def __init__(self, limits: WeightSet, n_rows: int, n_donors: int) -> None:
        self.donors, self.target = cp.Parameter((n_rows, n_donors)), cp.Parameter(n_rows)
        self.weights = weights = cp.Variable(n_donors)
        within = [] if limits.total is None else [cp.sum(weights) == limits.total]
        for measure, most in (
            (cp.norm1(weights), limits.l1),
            (cp.norm2(weights), limits.l2),
            (weights, limits.upper),
            (-weights, -limits.lower),
        ):
            if most < inf:
                within.append(measure <= most)
        gaps = self.donors @ weights - self.target
        self.best_fit = cp.Problem(cp.Minimize(cp.sum_squares(gaps)), within)
        self.smallest_perfect_fit = cp.Problem(
            cp.Minimize(cp.sum_squares(weights)), [*within, gaps == 0]
        )

    def run(self, program: cp.Problem) -> Floats | None:
        """The program's solution, or None if it has none or the solver finds none."""
        for tolerance in _TOLERANCES:
            options = _SOLVER | dict.fromkeys(_CRITERIA, tolerance)
            with warnings.catch_warnings(), suppress(cp.SolverError):
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                program.solve(enforce_dpp=True, warm_start=False, **options)
                if program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
                    return np.array(self.weights.value)
                if program.status == cp.INFEASIBLE:
                    break
        return None
