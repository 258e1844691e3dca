"""One run of a learner: its random numbers, its budget, its readout and its certificates."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...certificate.assumptions.run_checks import AssumptionChecks
from ...certificate.delta import Ledger, RefutationLedger
from ...certificate.estimators.readout import Readout
from ...certificate.state.block import Certificate
from ...core.documents import state_document
from ...core.errors import InvalidValue
from ...core.states.basis import TOLERANCE, ProductBasis
from ...core.states.state import SparseState
from ...runtime.protocol.budget import Budget
from ...runtime.protocol.requests import CalibrationRequest, Learner, Round, calibration_axes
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
    """One call of the public function `learner`, whose name a journal stores.

    `own` are the arguments that only this learner has, as JSON values, for the journal to compare.
    """

    def __init__(
        self, learner: Callable[..., object], options: Options, own: Mapping[str, object]
    ) -> None:
        self._session = session = current_session()
        if isinstance(options.readout, str) and not session.calibrates:
            raise InvalidValue(
                'readout="calibrate" needs a device to calibrate: use ps.learn, or ps.run with a '
                "DeviceSampler. With a sampler of your own, pass the rates as an (n, 2) array."
            )
        declared = {**options.as_json(), **own}
        self.method, self.options, self.n = learner.__name__, options, options.n
        self.past = session.declare(self.method, declared, _implied(learner, declared))
        self.budget = Budget(options.max_shots, options.max_circuits, session.meter)
        self.assumptions = AssumptionChecks(self._stop_spending)
        self.readout = Readout.perfect(options.n)
        if isinstance(options.readout, Readout):
            self.readout = options.readout
        self.returned = 1.0  # the share of its shots that the last round got back as rows
        self.takes_any_axis = False  # even where the basis is fixed
        self.attempts: list[Attempt] = []
        self.history: list[tuple[int, float]] = []
        self.ledger, self.refutation_ledger = Ledger(options.delta), RefutationLedger(options.delta)
        self._proposed: SparseState | None = None
        if self.past is None:
            self._seed()

    def calibrate(self) -> Learner[None]:
        """Measure the readout rates, if the user asked for that and no round has done it."""
        if not isinstance(self.options.readout, str) or self.readout.shots is not None:
            return
        shots = np.full(2, min(_FIRST_CALIBRATION, self.options.max_shots / 40))
        yield from self.measure(np.zeros((0, self.n, 3)), shots, "calibration", calibrate=True)

    def resume(self) -> None:
        """Call this between the rounds of another release and the first step of this one."""
        self._session.resume()
        self._seed(self.budget.cost.rounds)

    def divide_rest_of_delta(self) -> None:
        """Call this once the attempts of another release have been paid for."""
        self.ledger = self.ledger.resumed()
        self.refutation_ledger = self.refutation_ledger.resumed()

    @contextmanager
    def refuting(self, options: Options) -> Iterator[None]:
        """Attempts in here serve a "no" of the sparsity test. They follow other `options`, spend
        the delta of the refutation, and give the output no bound."""
        outer = self.options, self.ledger, self.attempts, self.history
        self.options, self.ledger = options, self.refutation_ledger.certificates
        self.attempts, self.history = [], []
        try:
            yield
        finally:
            self.options, self.ledger, self.attempts, self.history = outer

    def measure(
        self, axes: np.ndarray, shots: np.ndarray | float, stage: str, calibrate: bool = False
    ) -> Learner[list[np.ndarray]]:
        """One round of the (settings, n, 3) `axes`, cut to the budget. Any reply may be empty.

        With `calibrate`, two more entries of `shots` measure the readout afresh.
        """
        before = self.budget.cost.shots
        replies = yield from self.measure_unchecked(axes, shots, stage, calibrate)
        self.assumptions.see(axes, replies, self.readout)
        if not calibrate and (billed := self.budget.cost.shots - before):
            self.returned = max(sum(map(len, replies)) / billed, _LEAST_RETURNED)
        return replies

    def measure_unchecked(
        self, axes: np.ndarray, shots: np.ndarray | float, stage: str, calibrate: bool
    ) -> Learner[list[np.ndarray]]:
        """As `measure`, for a caller that shows the rows to `assumptions` itself."""
        poles = calibration_axes(self.n)[: 2 * calibrate]
        settings = np.concatenate([axes, poles])
        replies = yield from self.budget.measure(settings, shots, stage, len(poles))
        if calibrate:
            self.read_calibration(replies[len(axes) :])
        return replies[: len(axes)]

    def replay_unchecked(self, stored: Round, calibrate: bool) -> Learner[list[np.ndarray]]:
        """The same for a round from a journal, which is finished if need be.

        `calibrate` says that the round should have a calibration. The budget may have cut that off.
        """
        replies = yield from self.budget.spend(stored)
        size = sum(not isinstance(request, CalibrationRequest) for request in stored)
        if calibrate or size < len(stored):
            self.read_calibration(replies[size:])
        return replies[:size]

    def read_calibration(self, replies: list[np.ndarray]) -> None:
        """A circuit that was never run counts as one with no rows, which leaves the rates open."""
        no_rows = np.zeros((0, self.n), np.uint8)
        self.readout = Readout.calibrated(*[*replies, no_rows, no_rows][:2])

    def propose(self, state: SparseState) -> None:
        """Put a candidate forward, for a later release to go on from, or to finish testing."""
        if state is not self._proposed:
            self._note("candidate", state=state_document(state), aside=self._is_refuting)
        self._proposed = state

    def record(self, attempt: Attempt, delta: float) -> None:
        """Add what the last round gave, for the part of delta that `ledger` paid."""
        self.attempts.append(attempt)
        self.assumptions.report(attempt.certificate.contradiction)
        # An attempt that certifies ends the run, whose result is stored. A note has no room for a
        # contradiction. Without the note, a later release works either out afresh.
        if self.assumptions.reason or (self.is_certified and not self._is_refuting):
            return
        self._note(
            "look",
            delta=delta,
            state=state_document(attempt.state),
            error_bound=float(attempt.certificate.error_bound),
            leakage=list(map(float, attempt.certificate.leakage)),
            fidelity=list(map(float, attempt.certificate.fidelity)),
            aside=self._is_refuting,
        )

    def note_spent(self, delta: float) -> None:
        """Record that the last round spent `delta`, where it leaves no `Attempt` to show that."""
        self._note("look", delta=delta, aside=False)

    def pin(self, *arrays: np.ndarray) -> tuple[np.ndarray, ...]:
        """Pass the outcome of every numerical search through here; see `Session.pin`."""
        return self._session.pin(*arrays)

    def allow_any_axis(self, basis: ProductBasis) -> None:
        """Let checks leave a fixed basis's axes, unless the sampler may know only Pauli ones."""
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

    @property
    def next_delta(self) -> float:
        """The part of delta that the next attempt will have, for its plan."""
        return self.ledger.next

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

    @property
    def _is_refuting(self) -> bool:
        return self.ledger is self.refutation_ledger.certificates

    def _note(self, kind: str, **entry: Any) -> None:
        self._session.note(kind, entry)


def _implied(learner: Callable[..., object], declared: Mapping[str, object]) -> list[str]:
    """What an older journal may lack: options at their defaults, and what is no option at all."""
    parameters = inspect.signature(learner).parameters
    return [k for k, v in declared.items() if k not in parameters or parameters[k].default == v]
