"""The rules that touch rows, by the labels under which they are counted."""

READ = "rows read"
EMPTY = "empty rows, skipped"
NO_KEY = "rows without store, product or time, skipped"
NO_QUANTITY = "rows without a quantity, skipped"
RETURNS = "returns, subtracted and left out of prices"
ZERO_QUANTITY = "rows with a quantity of zero"
NO_PRICE = "sales with a missing price, left out of prices"
ZERO_PRICE = "sales at a zero or negative price, left out of prices"
NO_REGULAR = "sales without a regular price"
OWN_ZONE = "rows with a time zone, dated by their own clock"
MOVED_ZONE = "rows with a time zone, dated in --timezone"
ADDED = "rows added to another of their store, product and period"
LATE = "late rows, for periods already stored"

IN_ORDER = (
    READ,
    EMPTY,
    NO_KEY,
    NO_QUANTITY,
    RETURNS,
    ZERO_QUANTITY,
    NO_PRICE,
    ZERO_PRICE,
    NO_REGULAR,
    OWN_ZONE,
    MOVED_ZONE,
    ADDED,
    LATE,
)
