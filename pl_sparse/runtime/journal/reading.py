"""Reads the raw data of a journal, with no learner and no device."""

from contextlib import closing

import numpy as np

from ...core.files import FilePath, as_path
from ...core.records import JournalRecord
from ..protocol.requests import CalibrationRequest
from .lines import read_steps
from .logfile import LogFile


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

    Raises:
        SparseError: The file is missing, is no journal, or is damaged.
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
