"""What version 0.1.0 offered is still there. More may be added, in any place.

`released-interface-0.1.0.json` is what this file prints when it is run as a script with that
version on the path. Never make it again.
"""

import inspect
import json
import tempfile
from pathlib import Path

import click
import pandas as pd
import pytest

import scdask
from scdask.cli import main

RECORD = Path(__file__).with_name("released-interface-0.1.0.json")
RELEASED = json.loads(RECORD.read_text()) if __name__ != "__main__" else {}
REQUIRED = "required"
RETURNED_ONLY = (scdask.Result, scdask.PowerResult, scdask.InputError)
FUNCTION_OF_COMMAND = {"episodes": "find_episodes"}
TILL = {name: name for name in ("store", "product", "time", "quantity", "price")}
RESULT_TABLES = ["summary", "series", "weights", "placebos"]
# These are passed on as ``**reading``, so no signature shows them.
READING = {
    "encoding": "utf-8",
    "separator": ",",
    "decimal": ".",
    "skip_rows": 0,
    "sheet": None,
    "time_format": "number",
    "date_order": None,
    "timezone": None,
}
OPTIONAL_TABLES = ["checks", "inclusion", "traces", "pooled", "pooled_series"]


def members(kind):
    own = {*vars(kind), *getattr(kind, "__dataclass_fields__", ())}
    inherited = {name for base in kind.__mro__[1:-1] for name in vars(base)}
    return sorted(name for name in own | inherited if not name.startswith("_"))


def names():
    return {
        "scdask": [name for name in scdask.__all__ if hasattr(scdask, name)],
        "methods": [name for name in scdask.methods.__all__ if hasattr(scdask.methods, name)],
        "Result": members(scdask.Result),
        "PowerResult": members(scdask.PowerResult),
        "bases of InputError": [base.__name__ for base in scdask.InputError.__mro__],
        "commands": main.list_commands(click.Context(main)),
    }


def signature(function):
    """Each parameter's default, and its place if it may be given without its name."""
    found = {}
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind is not parameter.VAR_KEYWORD:
            default = REQUIRED if parameter.default is parameter.empty else repr(parameter.default)
            found[parameter.name] = {"default": default}
            if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
                found[parameter.name]["place"] = place
    return found


def signatures():
    public = {name: getattr(scdask, name) for name in scdask.__all__}
    public |= {f"methods.{name}": getattr(scdask.methods, name) for name in scdask.methods.__all__}
    for kind in (scdask.Result, scdask.PowerResult):
        public |= {f"{kind.__name__}.{name}": getattr(kind, name, None) for name in members(kind)}
    return {
        name: signature(member)
        for name, member in public.items()
        if callable(member) and member not in RETURNED_ONLY
    }


def flags(command):
    """Each spelling of each flag, and each argument by its place."""
    function = getattr(scdask, FUNCTION_OF_COMMAND.get(command.name, command.name), None)
    keywords = signature(function) if function else {}
    found, arguments = {}, 0
    for parameter in command.get_params(click.Context(command, **command.context_settings)):
        facts = parameter.to_info_dict()
        default = repr(facts["default"])
        if default in ("None", "()"):  # a flag that is not given leaves it to the function
            default = keywords.get(parameter.name, {}).get("default", "None")
        described = {
            "default": REQUIRED if facts["required"] else default,
            "values": 0 if facts.get("is_flag") else facts["nargs"],
        }
        if facts["multiple"]:
            described["repeats"] = True
        if choices := facts["type"].get("choices"):
            described["choices"] = sorted(choices)
        if isinstance(parameter, click.Argument):
            found[f"argument {(arguments := arguments + 1)}"] = described
        else:
            found |= dict.fromkeys([*facts["opts"], *facts["secondary_opts"]], described)
    return found


def commands():
    context = click.Context(main)
    found = {name: flags(main.get_command(context, name)) for name in main.list_commands(context)}
    return {"scdask": flags(main)} | found


def tables(folder):
    """The columns of every table, from small runs."""
    here = {"workers": 0}
    found = {"scenario": scdask.simulate(scenario="A")}
    found["chain"] = scdask.simulate(folder, stores=30, products=2, days=120, **here)
    found["till lines"] = pd.read_parquet(folder / "transactions")
    panel = folder / "panel"
    found["ingest"] = scdask.ingest(folder / "transactions", panel, **TILL, **here)
    found["panel"] = sorted(scdask.open_panel(panel).variables)
    found["episodes"] = scdask.find_episodes(panel, **here)

    sweep = {"episodes": found["episodes"], "max_placebos": 10, **here}
    found["dry run"] = scdask.placebo(panel, **sweep, method="did", dry_run=True).to_dict()
    study = {"treatment": "treatment", "method": "did", **here}
    plain = scdask.placebo(found["scenario"], **study)
    found |= {f"plain {name}": getattr(plain, name) for name in RESULT_TABLES}
    options = {"max_rmspe_ratio": 5, "conformal": "blocks", "check": "all", "pool": "product"}
    methods = ["did", "bsts:draws=100"]
    full = scdask.placebo(panel, **sweep, **options, method=methods, out=folder / "run")
    for how, result in {"full": full, "stored": scdask.open_run(folder / "run")}.items():
        found |= {f"{how} {n}": getattr(result, n) for n in RESULT_TABLES + OPTIONAL_TABLES}
    found["to_xarray"] = sorted(full.to_xarray().variables)

    history = found["scenario"][["store", "day", "quantity"]]
    power = scdask.power(history, length=5, method="did", **here)
    found |= {f"power {name}": getattr(power, name) for name in ("summary", "curves", "windows")}
    return {name: list(table) for name, table in found.items()}


def broken_promises(released, current):
    """How the parameters of a function or a command no longer serve their old callers."""
    broken = [
        f"{name} is new and required"
        for name, facts in current.items()
        if name not in released and facts["default"] == REQUIRED
    ]
    for name, facts in released.items():
        if name not in current:
            broken.append(f"{name} is gone")
            continue
        for fact, was in facts.items():
            now = current[name].get(fact)
            if fact == "choices":
                kept = now is None or set(was) <= set(now)
            else:
                kept = now == was or was == REQUIRED
            if not kept:
                broken.append(f"{name}: {fact} was {was} and is {now}")
    return broken


@pytest.fixture(scope="module")
def columns(tmp_path_factory):
    return tables(tmp_path_factory.mktemp("released"))


@pytest.mark.parametrize("owner", RELEASED.get("names", ()))
def test_names(owner):
    assert set(RELEASED["names"][owner]) <= set(names()[owner])


@pytest.mark.parametrize("function", RELEASED.get("signatures", ()))
def test_keywords_and_defaults(function):
    assert broken_promises(RELEASED["signatures"][function], signatures()[function]) == []


@pytest.mark.parametrize("command", RELEASED.get("commands", ()))
def test_flags(command):
    assert broken_promises(RELEASED["commands"][command], commands()[command]) == []


@pytest.mark.parametrize("table", RELEASED.get("tables", ()))
def test_columns_and_their_order(columns, table):
    released = RELEASED["tables"][table]
    assert [name for name in columns[table] if name in released] == released


def test_reading_keywords(tmp_path):
    rows = scdask.simulate(scenario="A").assign(product="p", price=1.0)
    rows.to_csv(path := tmp_path / "rows.csv", index=False)
    options = {**READING, "workers": 0}
    study = {"method": "did", "wide": False, **options}
    assert len(scdask.placebo(path, treatment="treatment", **study).summary) == 1
    assert len(scdask.power(path, length=5, **study).summary) > 0
    scdask.ingest(path, tmp_path / "panel", **TILL | {"time": "day"}, **options)
    assert scdask.open_panel(tmp_path / "panel").sizes["store"] == rows["store"].nunique()


@pytest.mark.parametrize(
    ("function", "fault"),
    [
        (lambda source, out=None, *, added=1, seed=0: None, None),
        (lambda source, out=None: None, "seed is gone"),
        (lambda source, out=None, *, seed=1: None, "seed: default was 0 and is 1"),
        (lambda source, *, out=None, seed=0: None, "out: place was 1 and is None"),
        (lambda source, out=None, *, added, seed=0: None, "added is new and required"),
    ],
)
def test_only_additions_pass(function, fault):
    released = signature(lambda source, out=None, *, seed=0: None)
    assert broken_promises(released, signature(function)) == ([fault] if fault else [])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        record = {"names": names(), "signatures": signatures(), "commands": commands()}
        del record["signatures"]["methods.Spatial"]["places"]  # no option: the engine set it
        record["tables"] = tables(Path(temporary))
    # A line for each function, command and table.
    sections = {
        title: ",\n".join(f"  {json.dumps(key)}: {json.dumps(each)}" for key, each in part.items())
        for title, part in record.items()
    }
    print("{", ",\n".join(f' "{k}": {{\n{v}\n }}' for k, v in sections.items()), "}", sep="\n")
