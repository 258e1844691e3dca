"""How a learner reaches the journal and the meter of the `run` that drives it.

A learner is a plain generator, so `run` cannot pass it arguments. It installs a `Session` around
each step instead. Driven by hand, a learner gets the default session: fresh entropy, no journal,
and a device that bills exactly what is asked.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from inspect import isgenerator
from math import inf
from typing import Any, TypeVar
from weakref import WeakSet

import numpy as np

from ...core.documents import Document
from .history import Bill, Past
from .requests import Learner

_T = TypeVar("_T")


class Meter:
    """How a sampler bills a round, given the shots of each request. This one adds nothing."""

    max_price: float = inf

    def pad(self, shots: Sequence[int]) -> list[int]:
        """The shots billed for each request. Padding a padded round changes nothing."""
        return list(shots)

    def circuits(self, shots: Sequence[int]) -> int:
        """The circuits billed for a padded round, once long requests are split."""
        return len(shots)

    def price(self, shots: Sequence[int]) -> float:
        """The money that a padded round costs."""
        return 0.0


class Session:
    """The default session. `run` overrides these to reach its journal and its sampler."""

    meter: Meter = Meter()
    calibrates: bool = False  # whether the sampler understands a CalibrationRequest
    takes_any_axis: bool = False  # whether it is known to measure more than Pauli axes
    can_conclude: bool = False  # whether the learner that declares itself next is `journalled`

    def __init__(self) -> None:
        self.bills: list[list[Bill | None]] = []  # by round; None for jobs that stated none
        self.last_round: list[int] = []  # the shots of each request that was last answered
        self.spare_shots: int | None = None  # what a Budget has left beyond the coming round
        self.doubt: Callable[[], str] = lambda: ""  # why the sampler's replies get no certificate

    def declare(
        self, method: str, options: Mapping[str, object], implied: Collection[str] = ()
    ) -> Past | None:
        """Name the learner and its options (JSON values), before its first round.

        A journal may lack the `implied` options, which its release did not have. Returns what
        the journal holds of this call, unless the learner can simply run again.
        """
        return None

    def resume(self) -> None:
        """Say that the rounds of the `Past` are over, and that this release's steps begin."""

    def note(self, kind: str, entry: Mapping[str, object]) -> None:
        """Store a "candidate", or an attempt ("look"), for a later release that takes over."""

    def conclude(self, result: Callable[[], Document]) -> Document | None:
        """Store a built-in learner's result. A journal that already has one returns that."""
        return None

    def entropy(self) -> int:
        """A seed for a learner that was given none. A journal returns the same one on resuming."""
        return int(np.random.default_rng().integers(2**63))

    def pin(self, *arrays: np.ndarray) -> tuple[np.ndarray, ...]:
        """Fix the outcome of a numerical search.

        A journal stores the arrays and returns the stored ones on resuming, so that an optimiser
        that lands elsewhere on another machine cannot change the requests that follow.
        """
        return arrays


_ACTIVE: ContextVar[Session | None] = ContextVar("pl_sparse_session", default=None)
_BUILT_IN_CALLS: WeakSet[Learner[Any]] = WeakSet()  # a generator can carry no mark of its own


def current_session() -> Session:
    return _ACTIVE.get() or Session()


@contextmanager
def installed(session: Session) -> Iterator[None]:
    token = _ACTIVE.set(session)
    try:
        yield
    finally:
        _ACTIVE.reset(token)


def built_in_call(learner: Learner[_T]) -> Learner[_T]:
    """The same learner, marked as one whole call of a built-in one."""
    _BUILT_IN_CALLS.add(learner)
    return learner


def is_built_in_call(learner: Learner[Any]) -> bool:
    return isgenerator(learner) and learner in _BUILT_IN_CALLS
