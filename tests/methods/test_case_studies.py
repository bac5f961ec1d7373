"""Published and exactly solved answers on public panels."""

import pytest

from scdask.methods.registry import parse
from tests.methods.pools import case_effect

CASES = {
    "prop99": (("state", "year", "cigsale"), ["California"], 1989),
    "kansas": (("state", "year_qtr", "lngdpcapita"), ["Kansas"], 2012.25),
    "geolift_test": (("location", "date", "Y"), ["chicago", "portland"], "2021-04-01"),
}


@pytest.mark.parametrize(
    ("case", "spec", "expected", "tolerance"),
    [
        ("prop99", "adh", -19.5136, 1e-4),
        ("prop99", "adh:intercept=true", -11.1090, 1e-4),
        ("prop99", "did", -27.349, 1e-3),
        ("prop99", "sdid", -15.604, 0.01),
        ("kansas", "adh", -0.0294, 1e-4),
        ("kansas", "adh:intercept=true", -0.0335, 1e-4),
        ("kansas", "ascm", -0.0401, 1e-4),
        ("geolift_test", "adh:intercept=true", 155.556, 0.01),
    ],
)
def test_effect(public_data, case, spec, expected, tolerance):
    effect = case_effect(parse(spec), public_data / f"{case}.csv", *CASES[case])
    assert effect == pytest.approx(expected, abs=tolerance)
