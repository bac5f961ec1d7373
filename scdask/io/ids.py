"""Ids are text: how values become ids, how they are ordered and how a user's id is found."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from scdask._errors import InputError, listing, suggestion

_MOST_COMPARED = 5_000
_UNSEEN = "".join(map(chr, [*b" \t\r\n\0", *range(0x2000, 0x200C), 0x202F, 0x3000, 0xFEFF]))
_AS_TYPED = str.maketrans("\u2018\u2019\u201c\u201d\u2010\u2013\u2014", "''\"\"---")


def as_text(value: object) -> str:
    """The id that a value stands for: 12 and 12.0 are ``"12"``, and text stays what it was."""
    if type(value) is str:
        return value
    if isinstance(value, str):
        return str(value)
    if hasattr(value, "coords") or isinstance(value, np.ndarray):  # one label of an array
        value = np.asarray(value)[()]
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def tidy(text: str) -> str:
    """Text without what nobody can see: outer and no-break spaces, the coding of accents."""
    if text.isascii():
        return text.strip(" \t\r\n\0")
    return unicodedata.normalize("NFC", text).replace("\xa0", " ").strip(_UNSEEN)


def folded(text: str) -> str:
    """Text without case, outer spaces or typographic variants of a character."""
    if text.isascii():
        return tidy(text).lower()
    return unicodedata.normalize("NFKC", tidy(text)).casefold().translate(_AS_TYPED)


def id_order(ids: Sequence[str]) -> list[int]:
    """The positions that sort ids: by value if all are digits, and otherwise as text."""
    if "".join(ids).isdecimal():
        width = max(map(len, ids))
        ids = [name.zfill(width) + name for name in ids]
    return sorted(range(len(ids)), key=ids.__getitem__)


def lookalikes(ids: Iterable[str]) -> list[list[str]]:
    """The groups of ids that differ only in case or typography."""
    return [group for group in _by_folded(ids).values() if len(group) > 1]


def _by_folded(ids: Iterable[str]) -> dict[str, list[str]]:
    groups = defaultdict(list)
    for name in ids:
        groups[folded(name)].append(name)
    return dict(groups)


class IdIndex:
    """Finds the position of an id as a user gave it.

    Parameters
    ----------
    ids
        The known ids.
    noun
        What they name, for messages: ``"unit"``, ``"product"``.
    """

    def __init__(self, ids: Sequence[str], noun: str) -> None:
        self._positions = {name: position for position, name in enumerate(ids)}
        self._noun = noun

    @cached_property
    def _forgiving(self) -> dict[str, list[str]]:
        return _by_folded(self._positions)

    def get(self, value: object) -> int | None:
        """The position of the one id that matches, or None."""
        text = as_text(value)
        for exact in (text, tidy(text), text.removeprefix("'")):  # as CSV output guards "=A1"
            if exact in self._positions:
                return self._positions[exact]
        matches = self._forgiving.get(folded(text), [])
        return self._positions[matches[0]] if len(matches) == 1 else None

    def find(self, value: object, flag: str) -> int:
        """The position of the one id that matches. `flag` says where the value came from."""
        if (position := self.get(value)) is not None:
            return position
        text = as_text(value)
        if matches := self._forgiving.get(folded(text)):
            raise InputError(
                f"{flag}: {text!r} matches more than one {self._noun}: "
                f"{listing([repr(name) for name in matches])}. Give it exactly as in the data."
            )
        raise InputError(f"{flag}: the data have no {self._noun} {text!r}. {self._nearest(text)}")

    def _nearest(self, text: str) -> str:
        known = list(self._positions)
        if "," in text and all(self.get(part) is not None for part in text.split(",")):
            return "For several, repeat the flag."
        bare = _without_padding(text)
        if same_number := [name for name in known if _without_padding(name) == bare]:
            return f"Ids are text: did you mean {same_number[0]!r}?"
        if len(known) > _MOST_COMPARED:  # difflib takes seconds on very many
            letters = set(folded(text))
            known.sort(key=lambda name: len(letters ^ set(name.casefold())))
        return suggestion(text, known[:_MOST_COMPARED])


def _without_padding(text: str) -> str:
    return text.strip().removesuffix(".0").lstrip("0")
