"""The rounds that find the turn of a target, before fresh copies verify the turned one.

The pilot is search, and no bound uses its shots. Under "rotations" one round finds each qubit's
tilt. Then one round finds the phases about the qubits' axes.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...core.bits import distinct_rows
from ...core.errors import InvalidValue
from ...core.records import Record
from ...core.states.basis import ProductBasis, axis_unitaries
from ...core.states.state import overlaps
from ...core.states.target import Target
from ...runtime.protocol.requests import Learner
from ...search.mle.dataset import Dataset
from ...search.turns.parities import Pairs
from ...search.turns.phase_settings import Settings, pilot_settings
from ...search.turns.phases import fit_phases
from ...search.turns.tilts import fit_tilts, tilt_settings
from ...search.turns.turn import Turn
from .planner import Planner
from .source import Measured, Source

TILTS, PHASES = "tilts", "phases"
STAGES = {None: (), "phases": (PHASES,), "rotations": (TILTS, PHASES)}
PAULI_TILTS = (
    'The device measures only Pauli axes, so up_to="rotations" corrects phases, and only those '
    "tilts that take a qubit's axis to another Pauli axis."
)
_LOSSES = {TILTS: 1 / 8, PHASES: 1 / 20}  # of `precision`: the fidelity that noise in a turn costs
_CIRCUIT_SHARE = 1 / 3  # of those left, for a stage, when the limit is too low for all the rounds
_FEWEST_CIRCUITS = {TILTS: 3, PHASES: 2}
_FEWEST_SHOTS = 10  # in a circuit
_PINNED_ARRAYS = 6
_SAME_TARGET = 1e-9  # of infidelity; a search for the basis ends this near on any machine


class Pilot:
    """`turn` is what the stages so far have found, starting from those in the journal."""

    def __init__(self, planner: Planner, source: Source) -> None:
        self.planner, self.source, self.experiment = planner, source, source.experiment
        self.stages = STAGES[planner.goal.up_to]
        self.turn = Turn.none(planner.target)
        self._done: int | None = None  # the stages behind it; None until it is pinned
        past = self.experiment.past
        for step in past.steps if past and self.stages else ():
            if step.kind == "pin" and len(step.value) == _PINNED_ARRAYS:
                self._adopt(step.value)

    def run(self) -> Learner[None]:
        """Take the stages that are left. A round that the journal holds is not measured again."""
        if self._done is None:
            self._pin(0, self.turn)
        self.experiment.allow_any_axis(self.turn.named.basis)
        for done, stage in list(enumerate(self.stages, 1))[self._done :]:
            rng = self.experiment.private_rng()
            measured = next((each for each in self.source.rounds if each.stage == stage), None)
            if measured is None:
                axes, shots = self.experiment.pin(*self._settings(stage, rng))
                if len(shots):
                    measured = yield from self.source.measure(axes, shots, stage)
            self._pin(done, self._fitted(measured, rng) if measured else self.turn)

    @property
    def phase_loss(self) -> float | None:
        """For a run that found no turn: 0, unless no shot looked for one."""
        return None if PHASES in self._skipped else 0.0

    @property
    def _skipped(self) -> list[str]:
        measured = {each.stage for each in self.source.rounds if each.passed}
        if len(self.turn.named.support) == 1:  # it has no phases
            measured.add(PHASES)
        return [stage for stage in self.stages if stage not in measured]

    def remarks(self) -> Iterator[str]:
        """Sentences on what the pilot could not do."""
        if self._skipped and not self.source.never_passes:
            missed = " or ".join(self._skipped)
            yield f"The limits left no shots to look for {missed}, so none were corrected."
        if TILTS in self.stages and self.turn.named.needs_pauli_axes:
            yield PAULI_TILTS

    def _settings(self, stage: str, rng: np.random.Generator) -> Settings:
        """Under a limit, each round gets the same share of the shots that it wants."""
        target, budget, final = self.turn.turned, self.source.budget, self.planner.wanted
        loss, left = _LOSSES[stage] * self.planner.goal.precision, budget.circuits_left
        later = len(final.setting_shots) + 2 * _FEWEST_CIRCUITS[PHASES] * (stage == TILTS)
        circuits = max(left - later, int(_CIRCUIT_SHARE * left))
        nothing = Settings.none(len(target.basis))
        if circuits < _FEWEST_CIRCUITS[stage] or (stage == PHASES and len(target.support) == 1):
            return nothing
        if stage == TILTS:
            axes, shots = tilt_settings(target, loss, circuits, target.needs_pauli_axes, rng)
        else:
            axes, shots = pilot_settings(Pairs(target, self.planner.readout), loss, circuits, rng)
        wanted = sum(self.source.to_ask([*shots, *final.setting_shots]))
        if self.source.flags and wanted > budget.max_shots and not self.planner.goal.has_max_shots:
            return nothing  # so few shots pass the flags that the user must name a limit
        shots = (shots * min(budget.shots_left / wanted, 1)).astype(int)
        # A price or a minimum for each circuit may leave less than that.
        while shots.min() >= _FEWEST_SHOTS and not budget.allows(
            self.source.to_ask([*shots, *shots[:2]])
        ):
            axes, shots = axes[: len(axes) // 2], shots[: len(shots) // 2]
            if len(shots) < _FEWEST_CIRCUITS[stage]:
                return nothing
        return Settings(axes, shots) if shots.min() >= _FEWEST_SHOTS else nothing

    def _fitted(self, measured: Measured, rng: np.random.Generator) -> Turn:
        target, is_bound = self.turn.turned, self.turn.named.needs_pauli_axes
        pairs = zip(measured.axes, measured.replies, strict=True)
        records = [Record(axes, *distinct_rows(rows)) for axes, rows in pairs if len(rows)]
        if measured.stage == PHASES:
            fit = fit_phases(Pairs(target, measured.readout), records, prefers_clifford=is_bound)
            keeps_basis = target.is_pauli and (is_bound or not self.experiment.takes_any_axis)
            return self.turn.then_phases(fit.phases, keeps_basis)
        data = Dataset.empty(len(target.basis)).with_counts(records)
        axes = fit_tilts(target, data, measured.readout, rng)
        if is_bound:
            axes = np.sign(axes) * np.eye(3)[np.abs(axes).argmax(1)]
        return self.turn.then(axis_unitaries(axes))

    def _pin(self, done: int, turn: Turn) -> None:
        """docs/reference/file-formats.md lists these arrays."""
        target = turn.turned
        ket = target.basis.unitaries, target.support, target.amplitudes, np.array([target.slack])
        self._adopt(self.experiment.pin(np.array([done]), turn.gates, *ket))

    def _adopt(self, arrays: tuple[np.ndarray, ...]) -> None:
        (done,), gates, unitaries, support, amplitudes, (slack,) = arrays
        named, basis = self.turn.named, ProductBasis(unitaries)
        turned = replace(
            named, basis=basis, support=support, amplitudes=amplitudes, slack=float(slack)
        )
        check_same(replace(turned, basis=ProductBasis(gates.conj().mT @ unitaries)), named)
        self.turn, self._done = Turn(named, turned, gates), int(done)


def check_same(stored: Target, given: Target) -> None:
    """Compare states, not bases: the search for one may end elsewhere on another machine."""
    table = overlaps(stored.basis.unitaries, stored.support, given.basis.unitaries, given.support)
    fidelity = abs(stored.amplitudes.conj() @ table @ given.amplitudes) ** 2
    if fidelity < 1 - _SAME_TARGET:
        raise InvalidValue(
            f"The journal belongs to a run with another target, whose fidelity with this one is "
            f"{fidelity:.9g}. A target is fixed before the data: repeat the original call, or "
            "choose a new path."
        )
