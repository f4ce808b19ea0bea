"""Output files that appear whole or not at all, whoever else has them open."""

import errno
import os
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO
from uuid import uuid4

from streamconn.support._errors import InputError


class FileInUse(InputError, PermissionError):
    """On Windows, a file that a program holds open can be neither replaced nor moved."""

    @classmethod
    def at(cls, path: Path) -> "FileInUse":
        return cls(f"{path} is open in another program, such as Excel, or is protected: close it")


@contextmanager
def written_whole(path: Path) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which takes its place only if the block succeeds."""
    scratch = path.with_name(f".{uuid4().hex[:12]}.partial{path.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        _move(scratch, path, named=path)
    finally:
        scratch.unlink(missing_ok=True)


def replace_together(staged: Path, folder: Path, names: Sequence[str]) -> None:
    """Give `folder` the staged files of these names, or on any error leave it as it was.

    A name that is not staged is removed. The last name goes first and comes last, so it marks a whole set. The old
    files are left under `staged`.
    """
    (old := staged / "replaced").mkdir(exist_ok=True)
    moves = [(folder / name, old / name) for name in reversed(names) if (folder / name).is_file()]
    moves += [(staged / name, folder / name) for name in names if (staged / name).exists()]
    done = []
    try:
        for source, target in moves:
            _move(source, target, named=folder / source.name)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.replace(source)
        raise


def _move(source: Path, target: Path, named: Path) -> None:
    try:
        source.replace(target)
    except PermissionError:
        raise FileInUse.at(named) from None


@contextmanager
def locked(path: Path, wait_s: float = 0) -> Iterator[None]:
    """Hold the lock file `path`, or raise BlockingIOError. The system frees it when its process dies."""
    deadline = time.monotonic() + wait_s
    while not _took(file := path.open("ab"), path):
        file.close()
        if time.monotonic() >= deadline:
            raise BlockingIOError(errno.EAGAIN, "another process holds the lock", str(path))
        time.sleep(0.05)
    with file:
        try:
            yield
        finally:
            if sys.platform == "win32":  # Which removes only a file that nobody has open.
                file.close()
            with suppress(OSError):
                path.unlink()


def _took(file: BinaryIO, path: Path) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return os.path.samestat(os.fstat(file.fileno()), path.stat())  # Its last holder may have removed it.
    except OSError as error:
        return error.errno in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)  # Some clusters' disks have no locks.
