"""File handling that saved results and journals share."""

import os
import secrets
import shutil
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, Literal, TypeAlias

from .checks import of_type, quote
from .errors import InvalidValue, SparseError

FilePath: TypeAlias = str | os.PathLike[str]
JOURNAL_MARK = b"pl-sparse journal"


class MissingFile(SparseError, FileNotFoundError):
    """A file or its folder does not exist."""


class UnusableFile(SparseError, OSError):
    """The system refuses to read or write a file."""


def as_path(name: str, value: object) -> Path:
    text = os.fsdecode(of_type(name, value, str | os.PathLike, "the path of a file"))
    if not text or "\0" in text:
        raise InvalidValue(f"{name} must be the path of a file, but got {quote(value)}.")
    return Path(os.path.expanduser(text))


def open_regular(path: Path, mode: Literal["rb", "a+b"]) -> BinaryIO:
    """Open a file, but not a pipe or a device, which could block or never end."""
    try:
        if path.exists() and not path.is_file():
            raise InvalidValue(f"{path} is not a regular file. Pass the path of a file.")
        return path.open(mode)
    except OSError as error:
        raise _explained(error, "open", path) from None


def write_atomically(path: Path, content: bytes) -> None:
    """After a crash, `path` holds either what it held before or all of `content`."""
    target = Path(os.path.realpath(path))
    scratch = target.parent / f".pl-sparse-{secrets.token_hex(8)}.tmp"
    try:
        with scratch.open("xb") as file:
            with suppress(OSError):
                shutil.copymode(target, scratch)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(scratch, target)
    except OSError as error:
        raise _explained(error, "write", path) from None
    finally:
        with suppress(OSError):
            scratch.unlink()
    sync_folder(target.parent)


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _explained(error, "make the folder", path) from None
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    """Make a new file's name durable, on the systems that allow it."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _explained(error: OSError, verb: str, path: Path) -> SparseError:
    if isinstance(error, FileNotFoundError):
        missing = "it" if path.parent.is_dir() else f"the folder {path.parent}"
        return MissingFile(f"Cannot {verb} {path}: {missing} does not exist.")
    return UnusableFile(f"Cannot {verb} {path}: {error.strerror or error}.")
