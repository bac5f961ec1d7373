"""The rules of ingest that touch rows, each with the label under which they are counted."""

from enum import StrEnum


class Rule(StrEnum):
    READ = "rows"
    EMPTY = "empty rows"
    NO_KEY = "missing key"
    NO_QUANTITY = "missing quantity"
    RETURNS = "returns"
    ZERO_QUANTITY = "zero quantity"
    NO_PRICE = "missing price"
    ZERO_PRICE = "zero price"
    NO_REGULAR = "no regular price"
    NO_COST = "no cost"
    PROMOTED = "promoted rows"
    NO_MARK = "missing mark"
    OWN_ZONE = "own time zone"
    MOVED_ZONE = "moved time zone"
    COPIES = "copies"
    REPEATS = "repeats"
    LATE = "late rows"


EFFECTS = {
    Rule.READ: "read",
    Rule.EMPTY: "skipped",
    Rule.NO_KEY: "skipped for lack of a store, a product or a time",
    Rule.NO_QUANTITY: "skipped for lack of a quantity",
    Rule.RETURNS: "subtracted from the quantity, left out of the price",
    Rule.ZERO_QUANTITY: "kept as zero, left out of the price",
    Rule.NO_PRICE: "counted in the quantity, left out of the price",
    Rule.ZERO_PRICE: "counted in the quantity, left out of the price",
    Rule.NO_REGULAR: "left out of the regular price",
    Rule.NO_COST: "left out of the cost",
    Rule.PROMOTED: "marked by a --promoted column",
    Rule.NO_MARK: "empty in a --promoted column, which then does not mark them",
    Rule.OWN_ZONE: "dated by their own clock; --timezone sets another",
    Rule.MOVED_ZONE: "dated by the clock of --timezone",
    Rule.COPIES: "left out, as another file has the same totals",
    Rule.REPEATS: "added to a row of the same store, product and period",
    Rule.LATE: "added to periods that were already stored",
}
