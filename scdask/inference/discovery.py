"""False-discovery control over the studies of a run."""

import numpy as np

from scdask._arrays import Floats


def q_values(p_values: Floats) -> Floats:
    """Benjamini and Hochberg's adjustment. NaN stays NaN and is not counted."""
    tested = np.flatnonzero(~np.isnan(p_values))
    descending = tested[np.argsort(-p_values[tested], kind="stable")]
    adjusted = p_values[descending] * (len(tested) / np.arange(len(tested), 0, -1))
    result = np.full(len(p_values), np.nan)
    result[descending] = np.minimum.accumulate(adjusted)
    return result


def fewest_discoveries(n_placebos: Floats, level: float) -> int | None:
    """How many studies must reach their smallest p-value for any q to reach ``1 - level``.

    None if not even all of them would do.
    """
    floors = np.sort(1 / (1 + n_placebos))
    enough = floors <= (1 - level) * np.arange(1, len(floors) + 1) / len(floors) + 1e-12
    return int(np.argmax(enough)) + 1 if enough.any() else None
