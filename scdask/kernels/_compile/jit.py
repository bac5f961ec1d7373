"""How every kernel is compiled and where it is cached."""

import logging
import os
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Enough to vectorise sums. The flags that assume no NaN or infinity stay off.
FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}

# numba renews a cached kernel when its own file changes, but not when a callee's does, so an
# upgrade could keep old machine code. It names the cache after the function: this goes in the name.
_SOURCES = sorted(Path(__file__).parents[1].rglob("*.py"))
_EDITION = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES))


def kernel(function: Function) -> Function:
    """Compile on first call, without the GIL, and cache the machine code on disk."""
    function.__qualname__ += f"_{_EDITION:08x}"
    if getattr(numba.config, "BOUNDSCHECK", None):  # numba's cache would mix the two builds
        function.__qualname__ += "_checked"
    options: dict[str, Any] = {"nogil": True, "fastmath": FAST_MATH, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the package's folder nor the home folder is writable
        folder = _private_temporary_folder()
        if folder is not None:
            setattr(numba.config, "CACHE_DIR", str(folder))  # noqa: B010
        return cast(Function, numba.njit(cache=folder is not None, **options)(function))


def _private_temporary_folder() -> Path | None:
    """A cache folder of this user's alone: numba unpickles what it finds there."""
    try:
        folder = Path(tempfile.gettempdir(), f"scdask-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        state = folder.lstat()
    except (OSError, AttributeError):
        return None
    private = state.st_uid == os.getuid() and not state.st_mode & 0o077
    return folder if private and os.access(folder, os.W_OK) else None


class _CompileNotice(event.Listener):
    """Explains the one slow first run."""

    said = False

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].__module__ or ""
        if not self.said and module.startswith("scdask."):
            self.said = True
            logging.getLogger("scdask").info(
                "Compiling kernels; later runs load them from a cache."
            )

    def on_end(self, ended: event.Event) -> None:
        """Nothing to add."""


event.register("numba:compile", _CompileNotice())
