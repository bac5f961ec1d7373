"""How much memory there is, and the refusal of work that would need more."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from scdask._errors import InputError, byte_size

_ALWAYS_THERE = 64 * 2**20
# For each version of cgroups: its folder, and the names of the limit, the use and the idle cache.
_CGROUPS = (
    ("", "memory.max", "memory.current", "inactive_file"),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def available_memory() -> int:
    """The bytes that this process could still take, within the limits of its container."""
    return min([psutil.virtual_memory().available, *cgroup_room(Path("/sys/fs/cgroup"))])


def require_memory(
    needed: float, what: str, remedy: str, available: Callable[[], float] | None = None
) -> None:
    """Refuse `what` if it needs more bytes than are `available`, by default in this process."""
    if needed > _ALWAYS_THERE and needed > (room := (available or available_memory)()):
        raise InputError(
            f"{what} would need about {byte_size(needed)} of memory, and "
            f"{byte_size(room)} is available. {remedy}"
        )


def cgroup_room(root: Path) -> Iterator[int]:
    """What is left under each limit on this process's control group and those above it."""
    for controller, limit, usage, idle in _CGROUPS:
        own = Path(_own_groups().get(controller, "/").lstrip("/"))
        for group in (own, *own.parents):
            folder = root / controller / group
            with suppress(OSError, ValueError):  # no such group, or a limit of "max"
                room = int((folder / limit).read_text()) - int((folder / usage).read_text())
                stats = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                yield max(0, room + int(stats.get(idle, 0)))


@cache
def _own_groups() -> dict[str, str]:
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return {}
    return {controller: path for _, controller, path in (line.split(":", 2) for line in lines)}
