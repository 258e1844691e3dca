"""A JSON file that maps the names of circuits to their counts."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from ...core.checks import quote
from ...core.errors import InvalidValue, at
from ...core.files import open_regular
from .count_files import MAX_FILE_BYTES, agreed_order, decoded, stated_orders
from .json_counts import parsed_json

_WHOLE = re.compile(r"[0-9]{1,16}")


class NamedCounts(NamedTuple):
    by_name: dict[str, Any]  # as they are written; members that hold a mere note are left out
    states_order: bool  # whether the file itself names its bit order


def read_named_counts(path: Path, bit_order: str) -> NamedCounts:
    with open_regular(path, "rb") as stream:
        content = stream.read(MAX_FILE_BYTES + 1)
    return at(f"Cannot read {path}", _members, content, bit_order)


def _members(content: bytes, bit_order: str) -> NamedCounts:
    if len(content) > MAX_FILE_BYTES:
        raise InvalidValue(
            f"it passes the limit of {MAX_FILE_BYTES // 2**20} MiB. Give some of the circuits, "
            "repeat the call, and then replace them by the others."
        )
    text = decoded(content)
    agreed_order(bit_order, text)
    document = parsed_json(text)
    if not isinstance(document, dict):
        raise InvalidValue(
            f"it holds {quote(document)}. Write one object that maps each circuit's name to its "
            'counts, as in {"NAME": {"00": 48, "11": 52}}.'
        )
    listed = {name: data for name, data in document.items() if isinstance(data, dict | list)}
    by_name = {name: _with_numbers(data) for name, data in listed.items()}
    return NamedCounts(by_name, states_order=bit_order in stated_orders(text))


def _with_numbers(data: Any) -> Any:
    """Some services write each count as text."""
    if not isinstance(data, dict):
        return data
    return {
        key: int(value) if isinstance(value, str) and _WHOLE.fullmatch(value) else value
        for key, value in data.items()
    }
