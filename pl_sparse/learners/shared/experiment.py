"""One run of a learner: its random numbers, its budget, its readout and its certificates."""

import inspect
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...certificate.assumptions.run_checks import AssumptionChecks
from ...certificate.delta import part_of_delta
from ...certificate.estimators.readout import Readout
from ...certificate.state.block import Certificate
from ...core.documents import state_document
from ...core.errors import InvalidValue
from ...core.states.basis import TOLERANCE, ProductBasis
from ...core.states.state import SparseState
from ...runtime.protocol.budget import Budget
from ...runtime.protocol.requests import Learner
from ...runtime.protocol.session import current_session
from .options import Options

_LEAST_RETURNED = 0.1  # a round that lost more says little of the next
_FIRST_CALIBRATION = 4000


@dataclass(frozen=True)
class Attempt:
    """A candidate, its certificate, and the shots that went into that."""

    state: SparseState
    certificate: Certificate
    axes: np.ndarray
    replies: list[np.ndarray]  # the first is in the candidate's own basis
    is_inherited: bool = False  # from another release's journal; it has no axes or replies then


class Experiment:
    """Make one with `yield from Experiment.begin(...)`."""

    # Finishing another release's run builds on the learners, so their package supplies it.
    take_over: ClassVar[Callable[..., Learner[None]]]

    def __init__(self, method: str, options: Options, own: Mapping[str, object]) -> None:
        self._session = session = current_session()
        if isinstance(options.readout, str) and not session.calibrates:
            raise InvalidValue(
                'readout="calibrate" needs a device to calibrate: use ps.learn, or ps.run with a '
                "DeviceSampler. With a sampler of your own, pass the rates as an (n, 2) array."
            )
        declared = {**options.as_json(), **own}
        self.past = session.declare(method, declared, _implied(method, declared))
        self.method, self.options, self.n = method, options, options.n
        self.budget = Budget(options.max_shots, options.max_circuits, session.meter)
        self.assumptions = AssumptionChecks(self._stop_spending)
        self.readout = Readout.perfect(options.n)
        if isinstance(options.readout, Readout):
            self.readout = options.readout
        self.returned = 1.0  # the share of its shots that the last round got back as rows
        self.takes_any_axis = False  # even where a basis is held
        self.attempts: list[Attempt] = []
        self.history: list[tuple[int, float]] = []
        self.stored_run: Any = None  # what `take_over` made of another release's journal
        # The parts of delta that another release's looks have left, for a bound and for a "no".
        self.share = self.refutation_share = 1.0
        self._proposed: SparseState | None = None
        # A copy shares these two: its looks are aside, and they too must reach the journal.
        self._original = id(self)
        self._last_round: list[tuple[Experiment, int, float]] = []
        if self.past is None:
            self._seed()

    @classmethod
    def begin(cls, method: str, options: Options, **own: object) -> Learner["Experiment"]:
        """`own` are the learner's own arguments, as JSON values, for the journal to compare.

        If the journal holds the result, or another release's shots, the run may end in here.
        """
        experiment = cls(method, options, own)
        past = experiment.past
        if past is not None:
            yield from cls.take_over(experiment, past, own)
        elif isinstance(options.readout, str):
            yield from experiment.calibrate()
        return experiment

    def calibrate(self) -> Learner[None]:
        shots = np.full(2, min(_FIRST_CALIBRATION, self.options.max_shots / 40))
        yield from self.measure(np.zeros((0, self.n, 3)), shots, "calibration", calibrate=True)

    def resume(self) -> None:
        """Call this between the rounds of another release and the first step of this one."""
        self._session.resume()
        self._seed(self.budget.cost.rounds)

    def measure(
        self, axes: np.ndarray, shots: np.ndarray | float, stage: str, calibrate: bool = False
    ) -> Learner[list[np.ndarray]]:
        """One round of the (settings, n, 3) `axes`, cut to the budget. Any reply may be empty.

        With `calibrate`, two more entries of `shots` measure the readout afresh.
        """
        self._note_last_look()
        before = self.budget.cost.shots
        if calibrate:
            poles = np.broadcast_to([[[0, 0, 1.0]], [[0, 0, -1.0]]], (2, self.n, 3))
            settings = np.concatenate([axes, poles])
            *replies, zeros, ones = yield from self.budget.measure(settings, shots, stage, 2)
            self.readout = Readout.calibrated(zeros, ones)
        else:
            replies = yield from self.budget.measure(axes, shots, stage)
        self.assumptions.see(axes, replies, self.readout)
        if not calibrate and (billed := self.budget.cost.shots - before):
            self.returned = max(sum(map(len, replies)) / billed, _LEAST_RETURNED)
        return replies

    def propose(self, state: SparseState) -> None:
        """Put a candidate forward, for a later release to go on from, or to finish testing."""
        if state is not self._proposed:
            self._note("candidate", state=state_document(state))
        self._proposed = state

    def note_look(self, delta: float) -> None:
        """Record that the last round spent `delta`, where it leaves no `Attempt` to show that."""
        self._note("look", delta=delta)

    def pin(self, *arrays: np.ndarray) -> tuple[np.ndarray, ...]:
        """Pass the outcome of every numerical search through here; see `Session.pin`."""
        return self._session.pin(*arrays)

    def allow_any_axis(self, basis: ProductBasis) -> None:
        """Let checks leave a held basis's own axes, unless the sampler may know only Pauli ones."""
        is_pauli = np.abs(basis.axes).max(1).min() > 1 - TOLERANCE
        is_safe = self._session.takes_any_axis or not is_pauli
        self.takes_any_axis = bool(self.pin(np.array([is_safe]))[0][0])

    def pin_state(self, state: SparseState) -> SparseState:
        unitaries, support, matrix = self.pin(state.basis.unitaries, state.support, state.matrix)
        return SparseState(ProductBasis(unitaries), support, matrix)

    def private_rng(self) -> np.random.Generator:
        """For a numerical search, whose number of draws may differ from machine to machine."""
        return self.rng.spawn(1)[0]

    def attempts_like(self, state: SparseState) -> list[Attempt]:
        """Those that foretell how `state` will fare. One with fewer strings had more to leak."""
        return [a for a in self.attempts if len(a.state.support) >= len(state.support)]

    def delta_for(self, attempt: int) -> float:
        """The part of delta for a certificate, counted from 0. They sum to what is left of it."""
        return self.options.delta * self.share * part_of_delta(attempt)

    @property
    def next_delta(self) -> float:
        return self.delta_for(sum(not attempt.is_inherited for attempt in self.attempts))

    @property
    def best(self) -> Attempt | None:
        """The attempt with the smallest bound; of equals, the last."""
        return min(self.attempts[::-1], key=lambda a: a.certificate.error_bound, default=None)

    @property
    def is_certified(self) -> bool:
        if self.best is None or self.assumptions.reason:
            return False
        return self.best.certificate.error_bound <= self.options.epsilon

    def _stop_spending(self) -> None:
        """No later shot can give a bound, so the learner ends as it does when its budget is spent.

        A run that wants no bound goes on.
        """
        if self.options.certify:
            self.budget.max_shots = self.budget.cost.shots

    def _seed(self, *stream: int) -> None:
        seed = self.options.seed
        if isinstance(seed, np.random.Generator):
            seed = int(self._session.pin(seed.integers(2**53, size=1))[0][0])
        self.rng = np.random.default_rng(
            [self._session.entropy() if seed is None else seed, *stream]
        )

    def _note_last_look(self) -> None:
        """Before each round, record the attempt that the one before led to, if it did."""
        for experiment, known, delta in self._last_round:
            for attempt in experiment.attempts[known:]:
                found = attempt.certificate
                experiment._note(
                    "look",
                    delta=delta,
                    state=state_document(attempt.state),
                    error_bound=float(found.error_bound),
                    leakage=list(map(float, found.leakage)),
                    fidelity=list(map(float, found.fidelity)),
                )
        self._last_round[:] = [(self, len(self.attempts), self.next_delta)]

    def _note(self, kind: str, **entry: Any) -> None:
        self._session.note(kind, {**entry, "aside": id(self) != self._original})


def _implied(method: str, declared: Mapping[str, object]) -> list[str]:
    """What an older journal may lack: options at their defaults, and what is no option at all."""
    function = getattr(sys.modules["pl_sparse.learners"], method, None)
    parameters = inspect.signature(function).parameters if callable(function) else {}
    return [k for k, v in declared.items() if k not in parameters or parameters[k].default == v]
