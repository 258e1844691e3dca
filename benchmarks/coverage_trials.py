"""One trial for each kind of certificate: counts from a dense matrix, and the truth beside it.

A trial takes the generator of its shots, the library's own seed and delta, and returns a `Check`
for each limit, first that of the published bounds. A further kind of certificate needs one more of
these, and its cases.
"""

from collections.abc import Callable
from functools import cache, reduce
from itertools import product
from typing import NamedTuple

import numpy as np

import pl_sparse as ps
from pl_sparse.certificate.concentration import Limit
from pl_sparse.certificate.delta import PLANNED
from pl_sparse.certificate.estimators.design import Group, column_design, narrow_design, wide_design
from pl_sparse.certificate.estimators.entries import BlockData
from pl_sparse.certificate.estimators.frame import framed
from pl_sparse.certificate.estimators.readout import Readout
from pl_sparse.certificate.fidelity.bet import lower_limit
from pl_sparse.certificate.fidelity.plan import FidelityPlan
from pl_sparse.certificate.fidelity.planned import apparent_threshold, counted_bounds
from pl_sparse.certificate.fidelity.tolerances import Tolerances
from pl_sparse.certificate.holdout.fit_bounds import References, bounds
from pl_sparse.certificate.holdout.split import split
from pl_sparse.certificate.implied.claims import Claim
from pl_sparse.certificate.sparsity.marginals import marginal, tiled_paulis
from pl_sparse.certificate.state.block import Certificate, certificate, drops_corner, range_of
from pl_sparse.certificate.state.block_limits import BlockLimits
from pl_sparse.certificate.state.one_step import corrected
from pl_sparse.certificate.state.pass_fail import pass_fail_certificate, settings_of
from pl_sparse.certificate.state.selected_entries import entry_certificate
from pl_sparse.certificate.voiding import NoState
from pl_sparse.certificate.witnesses.choice import Witnessing
from pl_sparse.certificate.witnesses.classical_shadow import shadow_witnesses
from pl_sparse.certificate.witnesses.parity import parity_witnesses
from pl_sparse.core.bits import to_indices
from pl_sparse.core.records import Record, merged
from pl_sparse.core.states.basis import axis_unitaries
from pl_sparse.readers.records import parse_records
from pl_sparse.search.planning.entry_design import entry_design
from pl_sparse.search.planning.fidelity.plan import plan_fidelity
from pl_sparse.search.planning.outcome_values import Chooser
from pl_sparse.search.planning.pass_fail_design import check_design
from pl_sparse.search.targets import checked_target

from .full_tomography import trace_norm

_BRAS = np.array([[[1, 1], [1, -1]], [[1, -1j], [1, 1j]], [[2**0.5, 0], [0, 2**0.5]]]) / 2**0.5
_BRAS = np.concatenate([_BRAS, _BRAS[:, ::-1]])


class Check(NamedTuple):
    """`truth` lies between `low` and `high`, in every entry, but for `chance`."""

    estimate: np.ndarray | float
    low: np.ndarray | float
    high: np.ndarray | float
    truth: np.ndarray | float
    chance: float
    is_given_up: bool = False  # sound data were taken for a contradiction, or gave no bound

    @classmethod
    def of(cls, limit: Limit, truth: np.ndarray | float) -> "Check":
        estimate, bound, chance = limit
        low = np.where(bound >= estimate, -np.inf, bound)
        return cls(estimate, low, np.where(bound <= estimate, np.inf, bound), truth, chance)


Trial = Callable[[np.random.Generator, int, float], dict[str, Check]]


class Source:
    """Born's rule for a dense matrix, behind readout errors."""

    def __init__(
        self, rho: np.ndarray, rates: np.ndarray | None = None, calibration_shots: int = 0
    ) -> None:
        self.rho, self.n, self.calibration_shots = rho, len(rho).bit_length() - 1, calibration_shots
        self.rates = np.zeros((self.n, 2)) if rates is None else rates
        self.outcomes = np.array(list(product((0, 1), repeat=self.n)), np.uint8)
        self._confusion = reduce(np.kron, [[[1 - u, d], [u, 1 - d]] for u, d in self.rates])
        self._chances: dict[bytes, np.ndarray] = {}

    def chances(self, paulis: np.ndarray) -> np.ndarray:
        """`paulis` are indices into X, Y, Z, -X, -Y, -Z."""
        if (key := paulis.tobytes()) not in self._chances:
            self._chances[key] = self.chances_of(_BRAS[paulis])
        return self._chances[key]

    def chances_of(self, bras: np.ndarray) -> np.ndarray:
        """In any setting, given as each qubit's two bras."""
        frame = reduce(np.kron, bras)
        born = ((frame @ self.rho) * frame.conj()).sum(1).real.clip(0)
        return self._confusion @ born / born.sum()

    def counts(
        self, paulis: np.ndarray, shots: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        counts = rng.multinomial(shots, self.chances(paulis))
        return self.outcomes[counts > 0], counts[counts > 0]

    def records(self, bases: list[str], shots: int, rng: np.random.Generator) -> dict[str, dict]:
        """Counts as `ps.fit` takes them."""
        records = {}
        for basis in bases:
            rows, counts = self.counts(np.array(list(map("XYZ".index, basis))), shots, rng)
            texts = ("".join(map(str, row)) for row in rows)
            records[basis] = dict(zip(texts, counts.tolist(), strict=True))
        return records

    def readout(self, rng: np.random.Generator) -> Readout:
        """The true rates, or a fresh calibration of them."""
        if not (shots := self.calibration_shots):
            return Readout(self.rates)
        return Readout(rng.binomial(shots, self.rates) / shots, np.full(2, shots))

    def measured(
        self, support: np.ndarray, design: list[Group], shots: int, rng: np.random.Generator
    ) -> BlockData:
        tallies = (self.counts(paulis, shots, rng) for paulis in _settings(design))
        return BlockData.counted(support, design, tallies, self.readout(rng))

    def block(self, support: np.ndarray) -> np.ndarray:
        return self.rho[np.ix_(to_indices(support), to_indices(support))]

    def bias(self, support: np.ndarray, design: list[Group]) -> np.ndarray:
        tallies = ((self.outcomes, self.chances(paulis)) for paulis in _settings(design))
        mean = BlockData.counted(support, design, tallies, Readout(self.rates)).estimate()
        return mean - self.block(support)


def block_trial(source: Source, state: ps.SparseState, shots: int, is_wide: bool = False) -> Trial:
    """The learners' certificate, for a candidate in the computational basis."""
    support, matrix, block = state.support, state.matrix, source.block(state.support)
    vectors, figures = range_of(matrix), _figures(state, source.rho)
    away = np.eye(len(matrix)) - vectors @ vectors.conj().T
    if vectors.shape[1] == 1:
        norm = np.linalg.norm(away @ block @ vectors)
    else:
        norm = trace_norm(block - matrix - drops_corner(*vectors.shape) * away @ block @ away)
    truths = {
        "leakage": figures[1],
        "fidelity": figures[2],
        "norm": norm,
        "range": np.trace(block - away @ block).real,
        "readout": source.rates,
        "populations": source.chances(np.full(source.n, 2))[to_indices(support)],
    }

    def trial(rng: np.random.Generator, seed: int, delta: float) -> dict[str, Check]:
        design = (wide_design if is_wide else narrow_design)(support, np.random.default_rng(seed))
        found = certificate(matrix, source.measured(support, design, shots, rng), delta)
        truths["aliasing"] = np.linalg.norm(source.bias(support, design))
        return _limits("Learners", found, figures, truths, delta)

    return trial


def column_trial(source: Source, state: ps.SparseState, shots: int, moves: bool = False) -> Trial:
    """The certificate from the heaviest string's column; with `moves`, that of the moved ket."""
    support, matrix, block = state.support, state.matrix, source.block(state.support)
    ket, heaviest = range_of(matrix)[:, 0], int(matrix.diagonal().real.argmax())
    # With two strings, a column and the diagonal are the whole block.
    anchor = ket if len(ket) == 2 else np.eye(len(ket))[heaviest] / ket[heaviest].conj()
    away, name = np.eye(len(ket)) - matrix, "Moved" if moves else "Column"
    _, leakage, fidelity = _figures(state, source.rho)
    fidelity -= np.vdot(ket - anchor, block @ (ket - anchor)).real
    truths = {"leakage": leakage, "fidelity": fidelity}
    truths["norm"] = np.linalg.norm(away @ block @ anchor)

    def trial(rng: np.random.Generator, seed: int, delta: float) -> dict[str, Check]:
        design = column_design(
            support, heaviest, np.random.default_rng(seed), not source.rates.any()
        )
        sizes = [group.size for group in design]
        each = list(zip(_settings(design), np.repeat(shots // np.array(sizes), sizes), strict=True))
        tallies = (source.counts(*setting, rng) for setting in each)
        data = BlockData.counted(support, design, tallies, source.readout(rng))
        tallies = ((source.outcomes, count * source.chances(paulis)) for paulis, count in each)
        mean = BlockData.counted(support, design, tallies, Readout(source.rates))
        measured = np.add.outer(*[anchor != 0] * 2)
        truths["aliasing"] = np.linalg.norm((mean.estimate() - block) * measured)
        if moves:
            moved, found = corrected(ket, data, delta)
            step, moments, *_ = BlockLimits(matrix, mean, delta).residual_terms(ket, anchor)
            truths["noise"] = np.linalg.norm(away @ data.estimate() @ anchor - step)
            truths["second"] = np.array([moments.trace(), np.linalg.eigvalsh(moments)[-1]])
        else:
            moved, found = ket, certificate(matrix, data, delta)
        result = ps.SparseState(None, support, np.outer(moved, moved.conj()))
        return _limits(name, found, _figures(result, source.rho), truths, delta)

    return trial


def checks_trial(source: Source, state: ps.SparseState, shots: int) -> Trial:
    """The certificate from checks that `state` always passes, with `shots` for its gap."""
    support, matrix, figures = state.support, state.matrix, _figures(state, source.rho)
    truths = {"failures": 1 - figures[2], "leakage": figures[1]}

    @cache
    def planned(seed: int) -> tuple[list, list[tuple[int, np.ndarray]]]:
        rng = np.random.default_rng(seed)
        design = check_design(support, range_of(matrix)[:, 0], 1000, False, rng)
        axes = settings_of(design.checks, len(design.basis_weights), source.n)
        chances = [source.chances_of(axis_unitaries(setting).conj().mT) for setting in axes]
        counts = np.ceil(shots * design.weights).astype(int)
        return design.checks, list(zip(counts, chances, strict=True))

    def trial(rng: np.random.Generator, seed: int, delta: float) -> dict[str, Check]:
        checks, settings = planned(seed)
        replies = [source.outcomes.repeat(rng.multinomial(*each), axis=0) for each in settings]
        found = pass_fail_certificate(support, matrix, checks, replies, delta)
        return _limits("Checks", found, figures, truths, delta)

    return trial


def entries_trial(source: Source, strings: np.ndarray, shots: int, circuits: int) -> Trial:
    """The entries on `strings`. With few circuits, other strings pass for them."""
    pairs = np.transpose(np.triu_indices(len(strings), 1))

    def trial(rng: np.random.Generator, seed: int, delta: float) -> dict[str, Check]:
        pilot = np.repeat(*source.counts(np.full(source.n, 2), 100, rng), axis=0)
        design = entry_design(strings, pairs, pilot, 0.05, circuits, np.random.default_rng(seed))
        data = source.measured(strings, design, shots, rng)
        error = np.abs(data.estimate() - source.block(strings)).max()
        bound = entry_certificate(data, delta).error_bound
        return {"Entries: error bound": Check(0.0, 0.0, bound, error, delta, bound == 2)}

    return trial


def marginal_trial(source: Source, shots: int) -> Trial:
    """The sparsity test's margins for a reduced state. They use no seed."""
    paulis, ket = tiled_paulis(np.arange(source.n)), np.linalg.eigh(source.rho)[1][:, -1]

    def trial(rng: np.random.Generator, seed: int, delta: float) -> dict[str, Check]:
        replies = [np.repeat(*source.counts(setting, shots, rng), axis=0) for setting in paulis]
        found = marginal(paulis, replies, np.arange(source.n), source.readout(rng))
        error = found.matrix - source.rho
        shortfall, is_given_up = -np.vdot(ket, error @ ket).real, bool(found.contradiction(delta))
        return {
            "Reduced states: Frobenius norm": Check(
                0.0, 0.0, found.frobenius_margin(delta), np.linalg.norm(error), delta, is_given_up
            ),
            "Reduced states: projector": Check(
                0.0, -np.inf, found.projector_margin(1, delta), shortfall, delta
            ),
        }

    return trial


def verification_trial(source: Source, state: ps.SparseState, circuits: int = 1000) -> Trial:
    """The plan and the intervals of `ps.verify`, for a target in the computational basis."""
    target, (_, leakage, fidelity) = checked_target(state, source.n), _figures(state, source.rho)
    expected = Readout(source.rates, np.ones(2) if source.calibration_shots else None)

    @cache
    def planned(seed: int, delta: float) -> FidelityPlan:
        rng = np.random.default_rng(seed)
        return plan_fidelity(target, 0.03, delta, expected, rng, max_circuits=circuits)

    def trial(rng: np.random.Generator, seed: int, delta: float) -> dict[str, Check]:
        plan = planned(seed, delta)
        settings = np.abs(plan.axes).argmax(2) + 3 * (plan.axes.sum(2) < 0)
        tallies = [source.counts(*pair, rng) for pair in zip(settings, plan.shots, strict=True)]
        found = counted_bounds(plan, tallies, source.readout(rng), delta)
        (low, best, high), inside = found.fidelity, found.leakage
        lows, bests, highs = np.transpose([found.fidelity, inside])
        truths, is_given_up = np.array([fidelity, leakage]), bool(found.contradiction)
        end, both = PLANNED["fidelity low"] * delta, 2 * PLANNED["leakage high"] * delta
        return {
            "Verification: both intervals": Check(bests, lows, highs, truths, delta, is_given_up),
            "Verification: fidelity low": Check(best, low, np.inf, fidelity, end),
            "Verification: fidelity high": Check(best, -np.inf, high, fidelity, end),
            "Verification: leakage": Check(inside.best, inside.low, inside.high, leakage, both),
        }

    return trial


def threshold_trial(source: Source, state: ps.SparseState, stale: float, turn: float = 0) -> Trial:
    """A biseparable source, behind faulty measurements, must not be proved entangled.

    The rates passed are `stale` times the true ones, and every axis is `turn` nearer to (1, 1, 1).
    """
    target, readout = checked_target(state, source.n), Readout(stale * source.rates)
    rng, tolerances = np.random.default_rng(0), Tolerances(0.1, turn)
    plan = plan_fidelity(target, 0.01, 0.1, readout, rng, max_circuits=1000, balances=True)
    shots, axes = plan.setting_shots, plan.axes
    axes = np.cos(turn) * axes + np.sin(turn) * axes.sum(2, keepdims=True) * (axes == 0) / 2**0.5
    chances = [source.chances_of(axis_unitaries(each).conj().mT) for each in axes]

    def trial(rng: np.random.Generator, seed: int, delta: float) -> dict[str, Check]:
        tallies = [(source.outcomes, rng.multinomial(*x)) for x in zip(shots, chances, strict=True)]
        low, best, _ = counted_bounds(plan, tallies, readout, delta, tolerances.readout).fidelity
        threshold = apparent_threshold(plan, shots.tolist(), readout, tolerances, delta)
        return {"Verification: no false proof": Check(best, low, np.inf, threshold, delta)}

    return trial


def recorded_trial(source: Source, state: ps.SparseState, bases: list[str], shots: int) -> Trial:
    """The split and the bounds of `ps.fit`, with `state` standing in for its slow searches."""
    readout, figures = Readout(source.rates), _figures(state, source.rho)

    def trial(rng: np.random.Generator, seed: int, delta: float) -> dict[str, Check]:
        data = split(parse_records(source.records(bases, shots, rng)), delta)
        how = Witnessing(readout, delta, Chooser, tunes=False)
        try:
            claim, is_given_up = bounds(state, References(state, state), data, how)[0], False
        except NoState:
            claim, is_given_up = Claim(state), True
        low, high = np.transpose([(0, claim.error_bound), claim.leakage, claim.fidelity])
        middle = (low + high) / 2 * [0, 1, 1]
        return {"Recorded: all three bounds": Check(middle, low, high, figures, delta, is_given_up)}

    return trial


def records_trial(source: Source, state: ps.SparseState, bases: list[str], shots: int) -> Trial:
    """`ps.verify_records` from start to end. It uses no seed."""
    _, leakage, fidelity = _figures(state, source.rho)

    def trial(rng: np.random.Generator, seed: int, delta: float) -> dict[str, Check]:
        records = source.records(bases, shots, rng)
        found = ps.verify_records(records, target=state, delta=delta, readout=source.rates)
        lows, bests, highs = np.transpose([found.fidelity, found.leakage])
        truths, is_given_up = np.array([fidelity, leakage]), found.leakage[::2] == (0, 1)
        return {
            "Verified records: both intervals": Check(
                bests, lows, highs, truths, delta, is_given_up
            )
        }

    return trial


def witness_trial(
    source: Source, state: ps.SparseState, chosen: dict[str, int], draws: int = 0
) -> Trial:
    """The witnesses for many qubits, on few. A small letter in `chosen` is the opposite axis.

    With `draws`, that of random bases: so many are drawn, with 1 to 3 shots, beside the `chosen`.
    """
    target, fidelity = checked_target(state, source.n), _figures(state, source.rho)[2]
    fixed = [(np.array([*map("XYZxyz".index, basis)]), shots) for basis, shots in chosen.items()]
    axes, readout = np.vstack([np.eye(3), -np.eye(3)]), Readout(source.rates)
    name = f"Verified records: {'random bases' if draws else 'many qubits'}"

    def trial(rng: np.random.Generator, seed: int, delta: float) -> dict[str, Check]:
        drawn = zip(rng.integers(3, size=(draws, source.n)), rng.integers(1, 4, draws), strict=True)
        tallies = [(axes[p], *source.counts(p, shots, rng)) for p, shots in [*fixed, *drawn]]
        records = merged(Record(a, rows, counts.astype(float)) for a, rows, counts in tallies)
        if draws:
            pairs = shadow_witnesses(target, records, readout)[0]
        else:
            settings = framed(records, target.basis.unitaries)
            pairs = parity_witnesses(target, settings, readout, readout.clean_chance(delta))[0]
        try:
            low, rest = (lower_limit([[p[i] for p in pairs]], delta / 2) for i in (0, 1))
        except NoState:
            return {name: Check(0.5, 0.0, 1.0, fidelity, delta, True)}
        return {name: Check((low + 1 - rest) / 2, low, 1 - rest, fidelity, delta)}

    return trial


def fit_trial(source: Source, bases: list[str], shots: int, sparsity: int | None = None) -> Trial:
    """`ps.fit` from start to end."""

    def trial(rng: np.random.Generator, seed: int, delta: float) -> dict[str, Check]:
        found = ps.fit(source.records(bases, shots, rng), delta=delta, seed=seed, sparsity=sparsity)
        figures = _figures(found.state, source.rho)
        return {"Recorded: all three bounds": _published(found, figures, delta)}

    return trial


def _settings(design: list[Group]) -> np.ndarray:
    return np.vstack([group.local_axes().argmax(2) for group in design])


def _figures(state: ps.SparseState, rho: np.ndarray) -> np.ndarray:
    """The true error, leakage and fidelity."""
    qubits = np.arange(len(state.wires))
    kets = np.array([reduce(np.kron, state.basis.unitaries[qubits, :, x]) for x in state.support])
    block, leading = kets.conj() @ rho @ kets.T, np.linalg.eigh(state.matrix)[1][:, -1]
    error = trace_norm(kets.T @ state.matrix @ kets.conj() - rho)
    return np.array([error, 1 - block.trace().real, np.vdot(leading, block @ leading).real])


def _limits(
    kind: str, found: Certificate, figures: np.ndarray, truths: dict, delta: float
) -> dict[str, Check]:
    """The published bounds, and each limit against the truth that its first word names."""
    return {f"{kind}: all three bounds": _published(found, figures, delta)} | {
        f"{kind}: {name}": Check.of(limit, truths[name.split()[0]])
        for name, limit in found.limits.items()
    }


def _published(found: Certificate | ps.Result, figures: np.ndarray, delta: float) -> Check:
    low, best, high = np.transpose([(0, 0, found.error_bound), found.leakage, found.fidelity])
    return Check(best, low, high, figures, delta, found.leakage[::2] == (0, 1))
