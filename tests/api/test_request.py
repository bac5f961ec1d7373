import inspect
import subprocess
import sys

import pytest

import scdask
from scdask._options import OPTIONS, PLACEMENT
from scdask.cli import main
from tests.samples import factor_array

FINGERPRINTED = {"coordinates", "distances"}


def keywords(function):
    parameters = inspect.signature(function).parameters.values()
    return {each.name for each in parameters if each.kind is each.KEYWORD_ONLY}


@pytest.mark.parametrize("name", ["placebo", "power"])
def test_every_keyword_is_a_flag(name):
    flags = {option.name for option in main.get_command(None, name).params}
    assert keywords(getattr(scdask, name)) - flags == {"client"}


def test_a_run_keeps_every_option_that_shapes_its_numbers():
    result = scdask.placebo(factor_array(), treated="s000", start=30, method="did")
    unkept = keywords(scdask.placebo) - result._tables.run.manifest.request.keys()
    assert unkept == {"out", "dry_run", "reuse", *PLACEMENT, *FINGERPRINTED}
    assert {OPTIONS[name].stored for name in unkept - {*PLACEMENT}} == {"nothing"}


def test_help_imports_nothing_heavy():
    code = "import sys; from scdask.cli import main; main(['-h'], standalone_mode=False); "
    code += "assert not {'numpy', 'pandas', 'dask'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
