"""What the learners and `fit` return."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Self, TypeVar

import numpy as np

from ..certificate.implied.means import Confined
from ..core.arrays import read_only
from ..core.files import FilePath
from ..core.intervals import Assumptions, Interval
from ..core.records import Cost
from ..core.states.basis import ProductBasis
from ..core.states.state import SparseState
from .fidelity_with import fidelity_with
from .rows import Row, as_row
from .storage import save
from .summary.layout import as_html, as_line, as_text


class Report:
    """What every kind of result can do."""

    _kind: ClassVar[str]  # its name in a file, by which it is printed and written

    def save(self, path: FilePath) -> None:
        """Write the result to `path` as JSON, atomically. `ps.load` reads it back."""
        save(self, path)

    def to_dict(self) -> Row:
        """One flat row of plain values, for pandas or JSON. An interval takes three columns."""
        return as_row(self)

    def __str__(self) -> str:
        return as_text(self)

    def __repr__(self) -> str:
        return as_line(self)

    def _repr_html_(self) -> str:
        return as_html(self)

    @property
    def _wires(self: Any) -> tuple[Hashable, ...]:
        return self.wires

    def _labelled(self: Any, wires: tuple[Hashable, ...]) -> Any:
        return replace(self, wires=wires)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _Bounded(Report):
    """What a result with an error bound has."""

    error_bound: float
    epsilon: float
    delta: float
    reason: str
    cost: Cost
    tasks: int | None = None
    price: float | None = None
    _assumed: Assumptions | None = None  # files before version 3 do not say

    @property
    def certified(self) -> bool:
        """Whether `error_bound` is at most `epsilon`."""
        return bool(self.error_bound <= self.epsilon)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(_Bounded):
    """A learned state and its certificate.

    Attributes:
        state: The estimate, a `SparseState`. Of a noisy state it is only the sparse part.
        error_bound: With probability 1 - `delta`, the trace norm of the error is at most this,
            whether or not the true state is sparse. The trace norm is twice
            `qml.math.trace_distance`.
        epsilon: The goal for `error_bound`.
        delta: The chance that the bounds are wrong.
        reason: Why the run stopped and, if it is not certified, what to try.
        leakage: An `Interval` on the true state's weight outside the strings of `state`.
        fidelity: An `Interval` on the true state's overlap with the leading eigenvector of
            `state`. That is our own estimate: for a target of yours, use `fidelity_with`.
        cost: The `Cost`: the shots, circuits and rounds spent.
        tasks: The tasks submitted to the device, retries included. None if the sampler does not
            say, or did not for some of the run.
        price: What those tasks cost at the `prices` given, or None.
        method: The name of the learner.
        history: Pairs of the shots spent so far and the error bound at that point.
    """

    _kind = "state"

    state: SparseState
    leakage: Interval
    fidelity: Interval
    method: str
    history: tuple[tuple[int, float], ...] = ()

    def fidelity_with(self, target: object) -> Interval:
        """The true state's fidelity with a pure `target`, with no further shot.

        `target` is a `SparseState`, a ket, a dict from bitstrings to amplitudes, or a circuit. The
        intervals hold for all targets at once, so it may be chosen after seeing the result.
        """
        return fidelity_with(self.state, self._allowed_states, target)

    @property
    def _allowed_states(self) -> Confined:
        return Confined(self.state, self.error_bound, self.fidelity, self.leakage)

    @property
    def _wires(self) -> tuple[Hashable, ...]:
        return self.state.wires

    def _labelled(self, wires: tuple[Hashable, ...]) -> Self:
        state = self.state
        return replace(self, state=SparseState(state.basis, state.support, state.matrix, wires))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SparsityResult(Result):
    """A `Result` with the verdict of the sparsity test.

    Attributes:
        verdict: "yes" if the state is within `epsilon` of `state`, which has at most `sparsity`
            entries. "no" if the data contradict every such state: `reason` says how, and whether
            that is a proof. Otherwise "inconclusive", as when a budget runs out.
    """

    _kind = "sparsity"

    verdict: Literal["yes", "no", "inconclusive"]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FitResult(Result):
    """A `Result` from recorded data.

    Attributes:
        undetermined: The pairs of bitstrings whose coherence the settings do not determine. Their
            entries in `state` are placeholders.
    """

    _kind = "fit"

    undetermined: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EntriesResult(_Bounded):
    """Estimates of chosen density-matrix entries.

    Attributes:
        entries: The pairs of bitstrings (x, y) that were asked for.
        values: The estimate of `<x|rho|y>` for each pair.
        basis: The `ProductBasis` of the strings.
        wires: The labels of their characters.
        error_bound: With probability 1 - `delta`, all `values` are within this of the truth.

    It has `epsilon`, `delta`, `reason`, `cost`, `tasks` and `price`, as a `Result` does.
    """

    _kind = "entries"

    entries: tuple[tuple[str, str], ...]
    values: np.ndarray
    basis: ProductBasis
    wires: tuple[Hashable, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", read_only(np.array(self.values, dtype=complex)))
        object.__setattr__(self, "wires", tuple(self.wires))


_R = TypeVar("_R", bound=Report)


def with_wires(result: _R, wires: Iterable[Hashable]) -> _R:
    """The same result, with its qubits labelled by `wires`."""
    return result._labelled(tuple(wires))
