"""The placebo test of each treated unit of a cohort, as columns of the summary."""

from collections import defaultdict
from typing import Any

import numpy as np

from scdask._arrays import Ints, Mask
from scdask.analysis.fitted import Fitted
from scdask.analysis.settings import Analysis
from scdask.design.cohort import Cohort
from scdask.inference.lifts import lift_interval
from scdask.inference.placebo_test import Gaps, count_larger, ratio_p_values, standard_errors


class StudyTests:
    """Units with the same scored periods and the same placebos are tested in one go."""

    def __init__(self, cohort: Cohort, fitted: Fitted, analysis: Analysis) -> None:
        self._cohort, self._fitted, self._test = cohort, fitted, analysis.test
        self._placebos = slice(int(fitted.rows.searchsorted(cohort.n_donors)))
        self.kept: dict[int, Mask] = {}
        """By row, the placebos that pass the cut-off on their pre-period fit, if there is one."""
        self.columns: dict[int, dict[str, Any]] = defaultdict(dict)

        alike: dict[tuple[bytes, bytes], list[int]] = defaultdict(list)
        scales = fitted.statistics.fit_scale
        for at in range(self._placebos.stop, len(fitted.rows)):
            row, kept = int(fitted.rows[at]), b""
            if (ratio := analysis.max_rmspe_ratio) is not None:
                self.kept[row] = scales[self._placebos] <= ratio * scales[at]
                kept = self.kept[row].tobytes()
            alike[cohort.own_scored(row).tobytes(), kept].append(at)
        for group in alike.values():
            self._run(np.array(group))

    def _rivals(self, row: int, scored: Mask) -> Gaps:
        placebos = self._fitted.statistics[self._placebos]
        if not np.array_equal(scored, self._cohort.scored):
            placebos = self._fitted.rescored(self._placebos, scored)
        return placebos[self.kept[row]] if row in self.kept else placebos

    def _run(self, places: Ints) -> None:
        rows, own = self._fitted.rows[places], self._fitted.statistics[places]
        scored = self._cohort.own_scored(rows[0])
        if not len(placebos := self._rivals(rows[0], scored)):
            return
        null = placebos.effect / placebos.scale
        p_values, lower, upper = self._test.judge_each(own.effect, own.scale, null)
        lifts = lift_interval(self._cohort.values[rows][:, scored].mean(axis=1), lower, upper)
        columns = {
            "p_value": p_values,
            "lower": lower,
            "upper": upper,
            "relative_lower": lifts[0],
            "relative_upper": lifts[1],
            "n_placebos": np.full(len(rows), len(placebos)),
            "cumulative_se": scored.sum() * standard_errors(own, placebos),
            "n_larger": count_larger(own, placebos),
            "p_ratio": ratio_p_values(own, placebos),
        }
        for name, values in columns.items():
            for row, value in zip(rows.tolist(), values.tolist(), strict=True):
                self.columns[row][name] = value
