"""Settings as seen from a state's basis: along its axes, on its equator, or neither."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.records import Record, pooled
from .design import axes_in_frame

TOLERANCE = 1e-10  # axes count as parallel or perpendicular only up to rounding
STORED_TOLERANCE = 1e-7  # for a journal; another machine's rounding moves an axis by under 1e-8
_GRID = 1e6  # draws and sign patterns whose axes agree to six digits are one setting


class Framed(NamedTuple):
    """A record that measures each qubit along the basis or on its equator."""

    record: Record
    equator: np.ndarray  # (n,) bool
    azimuths: np.ndarray  # (n,) unit complex numbers; they mean nothing off the equator
    flipped: np.ndarray  # (n,) bool: measured against the basis axis
    tilt: float = 0.0  # the most by which rounded axes can move the chance of any event


def framed(
    records: Sequence[Record], unitaries: np.ndarray, tolerance: float = TOLERANCE
) -> list[Framed]:
    """Those of the records that fit the basis."""
    local = axes_in_frame(unitaries, np.array([record.axes for record in records]))
    planar, height = local[..., 0] + 1j * local[..., 1], local[..., 2]
    equator = np.abs(height) < 0.5
    angles = np.arcsin(np.abs(np.where(equator, height, planar)).clip(0, 1))
    return [
        Framed(records[s], equator[s], planar[s], height[s] <= -0.5, angles[s].sum() / 2)
        for s in np.flatnonzero(angles.max(1) < tolerance).tolist()
    ]


def is_same_setting(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(np.abs(first - second).max() < STORED_TOLERANCE)


def axis_labels(axes: np.ndarray, signed: bool = False) -> np.ndarray:
    """(settings, n) whole numbers, equal for equal axes and, unless `signed`, opposite ones."""
    grid = np.rint(axes * _GRID).astype(np.int64) @ np.array([1 << 42, 1 << 21, 1])
    return grid if signed else np.abs(grid)


def up_to_signs(labels: np.ndarray) -> np.ndarray:
    """For each row of `axis_labels`, the number of its setting, counted from 0."""
    rows = np.ascontiguousarray(labels).view(f"V{8 * labels.shape[1]}")[:, 0]
    return np.unique(rows, return_inverse=True)[1]


def as_one(diagonals: Sequence[Framed]) -> Framed:
    """Settings along or against the basis, with each opposite bit negated. For perfect readout."""
    first = diagonals[0]
    records = [
        s.record._replace(outcomes=s.record.outcomes ^ (s.flipped != first.flipped))
        for s in diagonals
    ]
    return first._replace(record=pooled(records), tilt=max(s.tilt for s in diagonals))
