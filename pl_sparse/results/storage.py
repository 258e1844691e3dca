"""The file that holds a result: writing it safely, and saying why one cannot be read."""

import json
import os
from pathlib import Path
from typing import Any, BinaryIO

from ..core.checks import quote
from ..core.documents import Document
from ..core.errors import InvalidValue, warn
from ..core.files import JOURNAL_MARK, FilePath, as_path, open_regular, write_atomically
from .encoding import FORMAT, storable_labels, to_document

_MAX_BYTES = 2**30  # far past any result, and still possible to parse in memory


def save(result: Any, path: FilePath) -> None:
    target = as_path("path", path)
    if os.path.exists(target):
        with open_regular(target, "rb") as file:
            if _is_journal(file):
                raise InvalidValue(
                    f"{target} is a journal, and saving over it would lose its shots. Choose "
                    "another path."
                )
    labels, replaced = storable_labels(result._wires)
    fields = to_document(result, labels).items()
    lines = ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in fields)
    write_atomically(target, f"{{\n{lines}\n}}\n".encode())
    if replaced:
        warn(
            f"The wire labels {quote(replaced)} were saved as text. Only numbers, strings, None "
            "and tuples of those are saved as they are."
        )


def _is_journal(file: BinaryIO) -> bool:
    return file.read(64).removeprefix(b"\xef\xbb\xbf").startswith(JOURNAL_MARK)


def read_json(source: Path) -> object:
    with open_regular(source, "rb") as file:
        if _is_journal(file):
            raise InvalidValue(f"{source} is a journal, not a result. Use ps.read_journal.")
        if file.seek(0, os.SEEK_END) > _MAX_BYTES:
            raise InvalidValue(f"{source} is larger than 1 GiB, the limit for a result.")
        file.seek(0)
        content = file.read()
    try:
        # Given bytes, json detects UTF-8, UTF-16 and UTF-32, with or without a byte-order mark.
        return json.loads(content, object_pairs_hook=_unique_keys)
    except (ValueError, RecursionError) as error:
        raise InvalidValue(f"{source} {_diagnosis(content, error)}") from None


def _unique_keys(pairs: list[tuple[str, Any]]) -> Document:
    document: Document = {}
    for key, value in pairs:
        if key in document:
            raise ValueError(f"the key {quote(key)} appears twice")
        document[key] = value
    return document


def _diagnosis(content: bytes, error: Exception) -> str:
    """Why `content` is not JSON."""
    text = content.decode(json.detect_encoding(content), "ignore").strip()
    if not text:
        return "is empty. Save the result again."
    opening = "".join(f'{{"format": "{FORMAT}"'.split())
    if FORMAT not in text and not opening.startswith("".join(text[:200].split())):
        return "is not a pl_sparse result: it is not JSON. ps.load reads what result.save wrote."
    if text.count("{") > text.count("}"):
        return "is truncated: it ends in the middle of the result. Copy or save it again."
    if isinstance(error, UnicodeDecodeError):
        return f"is not in UTF-8 or UTF-16 (see byte {error.start}). Save it as UTF-8."
    return f"is damaged, and no longer valid JSON: {error}."
