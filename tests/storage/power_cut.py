"""What a disk would hold if the power failed at each step of some work.

A file's bytes are safe once it has been synced, and a name once its folder has. Two disks are
played: one that loses every unsynced name, and one that keeps all names but no unsynced bytes.
"""

import os
import threading
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch


class Disk:
    def __init__(self, root):
        self._root, self._lock = root, threading.RLock()
        self._content, self._names, self._held = {}, {}, {}
        self.states = []
        """The distinct outcomes of a cut so far, each a mapping from path to bytes."""
        for path in (root, *root.rglob("*")):
            self._save(path)

    def synced(self, descriptor):
        with self._lock:
            path = Path(os.readlink(f"/proc/self/fd/{descriptor}"))
            if path.is_relative_to(self._root):
                self._save(path)
                self.cut()

    def cut(self):
        """The two outcomes of a cut now."""
        with self._lock:
            present = {
                path.relative_to(self._root): self._content.get(self._inode(path), b"")
                for path in self._root.rglob("*")
                if path.is_file()
            }
            found = [dict(self._safe(self._inode(self._root), Path())), present]
            for state in found:
                visible = {path: data for path, data in state.items() if path.suffix != ".partial"}
                if visible not in self.states:
                    self.states.append(visible)
            return found

    def _inode(self, path):
        """Held open, so that no later file gets the same number."""
        try:
            descriptor = os.open(path, os.O_RDONLY)
        except FileNotFoundError:
            return None
        if self._held.setdefault(inode := os.fstat(descriptor).st_ino, descriptor) != descriptor:
            os.close(descriptor)
        return inode

    def _save(self, path):
        if path.is_dir():
            self._names[self._inode(path)] = {
                entry.name: (self._inode(entry), entry.is_dir()) for entry in path.iterdir()
            }
        else:
            self._content[self._inode(path)] = path.read_bytes()

    def _safe(self, folder, within):
        for name, (inode, is_folder) in self._names.get(folder, {}).items():
            if is_folder:
                yield from self._safe(inode, within / name)
            else:
                yield within / name, self._content.get(inode, b"")

    def close(self):
        for descriptor in self._held.values():
            os.close(descriptor)


@contextmanager
def watched(root):
    disk = Disk(root)

    def followed_by_a_cut(call):
        def step(*arguments, **options):
            with disk._lock:
                call(*arguments, **options)
                disk.cut()

        return step

    steps = {name: followed_by_a_cut(getattr(os, name)) for name in ("replace", "unlink")}
    try:
        with patch.multiple(os, fsync=disk.synced, **steps):
            yield disk
    finally:
        disk.close()


def restored(state, folder):
    for path, content in state.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(content)
    return folder
