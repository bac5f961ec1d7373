"""What to tell a user whose table has another shape than the flags say."""

import os
from dataclasses import asdict
from typing import Any

from scdask._options import flag
from scdask.api.commands import command_line
from scdask.api.request import Request
from scdask.io.tables.shapes import DESCRIPTIONS
from scdask.panel.model import STORED_ROLES
from scdask.panel.open_table import OtherShape

_ROLES = ("unit", "time", "outcome", "product")
_SWITCHES = ("wide", "units_in_rows")
_INGEST_ROLES = {"unit": "store", "outcome": "quantity"}


def advice(error: OtherShape, request: Request) -> str:
    """The error, the shape that the table seems to have, and the command that reads that."""
    layout = error.shape.layout
    columns = {role: name for role, name in error.shape.columns.items() if name}
    is_file = isinstance(request.source, str | os.PathLike)
    reading = {key: one for key, one in asdict(request.reading).items() if key not in _SWITCHES}
    opening = f"{error} It seems to have {DESCRIPTIONS[layout]}."
    if layout == "lines":
        roles = {_INGEST_ROLES.get(role, role): name for role, name in columns.items()}
        command = command_line("ingest", request.source, {"out": "panel.zarr", **roles, **reading})
        return f"{opening} Add them up with `{command}`, and study panel.zarr."
    named = {role: name for role, name in columns.items() if name != getattr(STORED_ROLES, role)}
    switch = {layout: True} if layout in _SWITCHES else {}
    flags = [*map(flag, switch), *(f"{flag(role)} {name!r}" for role, name in named.items())]
    steps = [f"give {' '.join(flags)}"] if flags else []
    steps += [f"leave out {flag(key)}" for key in _SWITCHES if _is_wrong(key, request, layout)]
    remedy = f"To read that, {' and '.join(steps) or 'name no columns'}"
    if not is_file:
        return f"{opening} {remedy}."
    if layout == "units_in_rows" and request.product is not None:
        named["product"] = request.product
    options = switch | named | reading | _others(request)
    return f"{opening} {remedy}, as in `{command_line(request.command, request.source, options)}`."


def _is_wrong(switch: str, request: Request, layout: str) -> bool:
    return switch != layout and bool(getattr(request.reading, switch))


def _others(request: Request) -> dict[str, Any]:
    """The options that do not depend on the shape."""
    return {name: value for name, value in request.given().items() if name not in _ROLES}
