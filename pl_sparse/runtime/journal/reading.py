"""Reads the raw data of a journal, with no learner and no device."""

from contextlib import closing
from typing import Self

import numpy as np

from ...core.files import FilePath, as_path
from ..protocol.requests import CalibrationRequest
from .lines import read_steps
from .logfile import LogFile


class JournalRecord(tuple[np.ndarray, np.ndarray]):
    """An `(axes, bits)` pair that remembers its `round`, counted from 0.

    The axes of later rounds may depend on earlier outcomes, and `fit` has to know that.
    """

    round: int

    def __new__(cls, pair: tuple[np.ndarray, np.ndarray], round: int = 0) -> Self:
        record = super().__new__(cls, pair)
        record.round = round
        return record


def read_journal(path: FilePath, *, skip_damaged: bool = False) -> list[JournalRecord]:
    """The measurements in a journal, as records for `ps.fit`.

    The run may be finished, interrupted or still going. The file is never changed.

    Args:
        path: The file that was passed as `journal=`.
        skip_damaged: Return the intact records of a damaged file, instead of raising.

    Returns:
        A pair of (n, 3) axes and (rows, n) bits for each request that was answered, in the order
        asked. Each pair has a `.round`, counted from 0. Readout calibrations are left out, since
        they do not measure the state.
    """
    with closing(LogFile(as_path("path", path), write=False, skip_damaged=skip_damaged)) as log:
        steps = read_steps(log, skip_damaged)
    records = []
    for step in steps:
        replies: dict[int, list[np.ndarray]] = {}
        for piece in step.pieces:
            if piece.shape[0] and not isinstance(step.value[piece.request], CalibrationRequest):
                replies.setdefault(piece.request, []).append(piece.rows())
        records += [
            JournalRecord((step.value[index].axes, np.concatenate(replies[index])), step.number)
            for index in sorted(replies)
        ]
    return records
