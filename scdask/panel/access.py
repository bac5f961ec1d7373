"""Refusals of places that cannot be written, or that the workers cannot see."""

from collections.abc import Iterator
from contextlib import contextmanager

from scdask._errors import InputError
from scdask._runner import Runner
from scdask._storage import Folder, redacted


def require_reach(runner: Runner, url: str, within: str | None = None) -> None:
    """Check an existing file or folder. The message names the folder that it is `within`."""
    if not runner.reaches(url):
        raise InputError(
            f"The workers cannot see {redacted(within or url)}. Use storage that they share with "
            "this machine, such as an s3:// URL, and give them its credentials."
        )


@contextmanager
def writing_to(place: Folder) -> Iterator[None]:
    """Around a first write, whose failure is the fault of ``--out``."""
    try:
        yield
    except (PermissionError, NotADirectoryError, FileNotFoundError, FileExistsError) as error:
        reason = error.strerror or error
        raise InputError(f"Cannot write to {place}: {reason}. Choose another --out.") from None
