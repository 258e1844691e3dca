"""The journal's file: an append-only log of JSON objects that survives a crash.

After a header line, each line is a CRC-32, a space and a JSON object with a serial number. Nothing
is ever overwritten or cut off. A line torn by a crash fails its checksum and stays where it is,
and the next run writes the same serial number again on a new line. So a bad line between
consecutive numbers is a harmless tear, while a gap in the numbers means that a record was lost.
"""

import errno
import json
import os
import re
import sys
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from ...core.errors import InvalidValue, SparseError, warn
from ...core.files import JOURNAL_MARK, open_regular, sync_folder

VERSION = 3
_HEADER = b"%s %d\n" % (JOURNAL_MARK, VERSION)
_HEADER_PATTERN = re.compile(rb"(?:\xef\xbb\xbf)?%s ([0-9]{1,9})\s*\n" % JOURNAL_MARK)
_SALVAGE = "ps.read_journal(path, skip_damaged=True) returns the records that are intact."

Entry = dict[str, Any]


class UnwritableJournal(SparseError):
    """A write failed, perhaps halfway. Its serial numbers may be taken, so no other may follow."""


def damaged(path: Path, cause: str) -> InvalidValue:
    return InvalidValue(f"The journal {path} is damaged: {cause}. {_SALVAGE}")


def check_version(path: Path, version: int) -> None:
    if not 1 <= version <= VERSION:
        raise InvalidValue(
            f"The journal {path} has format version {version}, but this pl_sparse reads versions "
            f"1 to {VERSION}. Upgrade pl-sparse to open a newer file."
        )


class LogFile:
    """An open log. `entries` holds what was in it. A writer keeps other writers out."""

    def __init__(self, path: Path, *, write: bool, skip_damaged: bool = False) -> None:
        self.path = path
        self.writes = write and (os.access(path, os.W_OK) or not path.exists())
        self._file = open_regular(path, "a+b" if self.writes else "rb")
        self._lead_in = b""  # what the file needs before another line can follow
        self._locked = False
        self.version = VERSION  # of the header; a later release may have added to the file
        try:
            if self.writes:
                self._lock()
            self._file.seek(0)
            self._read_header()
            self.entries = [] if self._lead_in else self._read_entries(skip_damaged)
        except BaseException:
            self.close()
            raise
        self._serial = len(self.entries)

    def append(self, entries: Iterable[Entry]) -> None:
        """Write `entries`, and return once they are on the disk."""
        lines = [_line(self._serial + offset, entry) for offset, entry in enumerate(entries)]
        try:
            self._file.writelines([self._lead_in, *lines])
            self._file.flush()
            os.fsync(self._file.fileno())
        except OSError as error:
            raise UnwritableJournal(
                f"The journal {self.path} cannot be written ({error}), so the run stops here. "
                "Mend that, then repeat the call to resume."
            ) from error
        if self._serial == 0:
            sync_folder(self.path.parent)
        self._lead_in = b""
        self._serial += len(lines)

    def close(self) -> None:
        with suppress(OSError):
            if self._locked:  # a forked worker would otherwise keep the lock alive
                _set_lock(self._file, False)
        with suppress(OSError):
            self._file.close()

    def _lock(self) -> None:
        try:
            _set_lock(self._file, True)
            self._locked = True
        except OSError as error:  # any other error is a file system without locks
            if error.errno in (errno.EACCES, errno.EAGAIN):
                raise SparseError(
                    f"The journal {self.path} is in use by another run. Wait for that run to "
                    "end, or choose another path."
                ) from None

    def _read_header(self) -> None:
        header = self._file.readline(64)
        if header != _HEADER and _HEADER.startswith(header):
            self._lead_in = _HEADER[len(header) :]
            return
        if header == b"%s 1" % JOURNAL_MARK:  # torn before its line end
            self._lead_in, self.version = b"\n", 1
            return
        match = _HEADER_PATTERN.fullmatch(header)
        if match is None:
            if JOURNAL_MARK in header.replace(b"\0", b""):
                raise InvalidValue(
                    f"The first line of the journal {self.path} was changed, or the file was "
                    f"saved as UTF-16. It must be UTF-8, and start with {_HEADER.decode()!r}."
                )
            raise InvalidValue(
                f"{self.path} is not a pl_sparse journal, and was left untouched. Choose another "
                "path. A saved result opens with ps.load."
            )
        self.version = int(match[1])
        check_version(self.path, self.version)

    def _read_entries(self, skip_damaged: bool) -> list[Entry]:
        entries: list[Entry] = []
        serial = 0
        corrupt: list[int] = []  # lines since the last good one that are whole but fail the CRC
        for number, line in enumerate(self._file, start=2):
            self._lead_in = b"" if line.endswith(b"\n") else b"\n"
            entry = _entry(line)
            if entry is None:
                if b'"serial"' in line and line.rstrip().endswith(b"}"):
                    corrupt.append(number)
            elif entry["serial"] == serial or (skip_damaged and entry["serial"] > serial):
                entries.append(entry)
                serial, corrupt = entry["serial"] + 1, []
            elif not skip_damaged:
                raise damaged(self.path, f"a record before line {number} is lost or out of order")
        if len(corrupt) > 1 and not skip_damaged:
            raise damaged(self.path, f"no line from {corrupt[0]} on matches its checksum")
        if corrupt and not skip_damaged:
            warn(f"The last record of the journal {self.path} fails its checksum, and is ignored.")
        return entries


def _line(serial: int, entry: Entry) -> bytes:
    # The serial number comes last, so that a torn line cannot look whole.
    text = json.dumps({**entry, "serial": serial}, separators=(",", ":")).encode()
    return b"%08x %s\n" % (zlib.crc32(text), text)


def _entry(line: bytes) -> Entry | None:
    checksum, _, text = line.strip().partition(b" ")
    if checksum != b"%08x" % zlib.crc32(text):
        return None
    try:
        entry = json.loads(text)
    except (ValueError, RecursionError):
        return None
    return entry if isinstance(entry, dict) and isinstance(entry.get("serial"), int) else None


def _set_lock(file: BinaryIO, held: bool) -> None:
    """The system drops this lock when its process dies, so a killed run leaves none behind."""
    if sys.platform == "win32":
        import msvcrt

        os.lseek(file.fileno(), 2**40, os.SEEK_SET)  # past the data, which stay readable
        try:
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK if held else msvcrt.LK_UNLCK, 1)
        finally:
            os.lseek(file.fileno(), 0, os.SEEK_SET)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB if held else fcntl.LOCK_UN)
