"""Every column of every result table, declared once with its type and meaning.

docs/columns.md is made from these declarations. A new column goes last, so that programs which
count columns keep working.
"""

from collections.abc import Collection
from functools import cache

from scdask.results.schema import markets, placebo, power, promotions
from scdask.results.schema.columns import OK, Schema

__all__ = ["KINDS", "OK", "Schema", "schema_of"]

KINDS = {
    "placebo": placebo.SCHEMA,
    "promotions": promotions.SCHEMA,
    "indexes": promotions.INDEX_SCHEMA,
    "power": power.SCHEMA,
    "markets": markets.SCHEMA,
}
"""For each kind of run, the tables with all of their optional columns."""


def schema_of(kind: str, features: Collection[str]) -> Schema:
    return _schema_of(kind, frozenset(features))


@cache
def _schema_of(kind: str, features: frozenset[str]) -> Schema:
    return KINDS[kind].having(features)
