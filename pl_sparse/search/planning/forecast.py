"""How many copies a certificate will need. These are guesses: no bound rests on them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ...certificate.concentration import norm_at_most
from ...certificate.delta import BLOCK, ONE_STEP, PASS_FAIL
from ...certificate.estimators.design import Group
from ...certificate.estimators.entries import entry_variances
from ...certificate.estimators.readout import Readout
from ...certificate.state.block import anchor_of, drops_corner, pure_bound, range_of
from .pass_fail_design import CheckDesign

CIRCUIT_PRICE = 40  # in shots, wherever a plan weighs the two; providers charge 4 to 700
_FIDELITY_WEIGHT = 60  # an entry of this inverse weight doubles its share of a column's shots
_UNSEEN_POWER = 0.7  # for weights that fall as a power of their rank, as those of molecules do
_SAFETY = 2.0  # standard deviations that a plan keeps in hand; a second attempt doubles the price
_RULE_ERROR = 0.12  # the relative error of an `ExpectedError`, on top of its statistical scatter
_SHOTS = np.geomspace(30, 3e10, 181)
_GROWTH = np.concatenate([np.geomspace(1, 100, 33), np.geomspace(150, 1e5, 12)])

Design = list[Group] | CheckDesign


@dataclass(frozen=True)
class ExpectedError:
    """The error to expect of a candidate that took `shots` to find.

    `leakage` falls as 1 / shots and `misfit`, the error inside the support, as 1 / sqrt(shots).
    The floors stay however long the search.
    """

    shots: float
    leakage: float
    misfit: float
    leakage_floor: float = 0.0
    misfit_floor: float = 0.0
    unseen: float = 0.0  # on light strings not yet found; it falls more slowly than 1 / shots

    def still_unseen(self, growth: np.ndarray) -> np.ndarray:
        return self.unseen / growth**_UNSEEN_POWER

    def scatter(self, parameters: int) -> float:
        """The relative standard deviation of a squared error in so many complex parameters."""
        return float(np.hypot(max(parameters, 1) ** -0.5, _RULE_ERROR))


class Goal(NamedTuple):
    """Reach `epsilon` with the fewest shots; failing that, make the best use of `limit` of them."""

    epsilon: float
    delta: float
    limit: float = np.inf
    grow: bool = True  # whether some may go to a longer search first


@dataclass(frozen=True)
class Plan:
    """A design with its shots, after the search has grown by the factor `growth`."""

    design: Design
    group_shots: np.ndarray  # for each group, or for each setting of the checks
    calibration_shots: int = 0  # for each of the two calibration circuits
    growth: float = 1.0
    bound: float = 2.0
    corrects: bool = False  # whether the shots also move the candidate, by a one-step estimate

    @property
    def setting_shots(self) -> np.ndarray:
        if isinstance(self.design, CheckDesign):
            return np.ceil(self.group_shots).astype(int)
        sizes = np.array([group.size for group in self.design])
        shots = np.repeat(np.ceil(self.group_shots / sizes).clip(2), sizes).astype(int)
        return np.append(shots, [self.calibration_shots] * 2) if self.calibration_shots else shots


def coherence_shares(design: list[Group], matrix: np.ndarray) -> np.ndarray:
    """The part of the coherence shots that each group should have; none for the diagonal."""
    populations = _populations(matrix)
    unit = entry_variances(design, populations, np.ones(len(design)))
    if (anchor := _anchor(matrix, design)) is not None:
        # The noise of every entry counts, that of the heavy ones also through the fidelity.
        weights = np.abs(anchor) ** 2
        unit = unit * (weights + 0.02 * weights.max() * (weights > 0))
        unit = unit * (1 + _FIDELITY_WEIGHT * populations[:, None] * (weights == 0)[:, None])
    parts = [unit[np.ix_(g.members, g.members)] * g.mask for g in design]
    shares = np.sqrt([part.sum() + (anchor is not None) * 2 * part.sum(1).max() for part in parts])
    shares[0] = 0
    return shares / max(shares.sum(), 1e-300)


def expected_misfit(
    matrix: np.ndarray, variances: np.ndarray, anchor: np.ndarray | None = None
) -> tuple[float, float]:
    """For entries with these variances: the mean square of the norm that the certificate takes,
    and the variance along its worst direction."""
    vectors = range_of(matrix)
    k, rank = vectors.shape
    away = np.eye(k) - vectors @ vectors.conj().T
    if rank == 1:
        ket = vectors[:, 0] if anchor is None else anchor
        plain = away @ np.diag(variances @ np.abs(ket) ** 2) @ away
        pseudo = away @ (variances * np.outer(ket, ket)) @ away.T
        spectrum = np.linalg.eigvalsh(np.block([[plain, pseudo], [pseudo.conj(), plain.conj()]]))
        return float(spectrum.sum() / 2), float(max(spectrum[-1], 0) / 2)
    draws = np.random.default_rng(0).normal(size=(2, 16, k, k))
    noise = (draws[0] + 1j * draws[1]) * np.sqrt(variances) / 2
    noise += noise.conj().mT
    worst = variances.max(1).sum()
    if drops_corner(k, rank):
        noise, worst = noise - away @ noise @ away, 3 * worst
    return float(np.mean(np.abs(np.linalg.eigvalsh(noise)).sum(1) ** 2)), float(worst)


def plan_certificate(
    matrix: np.ndarray,
    design: list[Group],
    readout: Readout,
    expected: ExpectedError,
    goal: Goal,
) -> Plan:
    """The shots for the groups of a block or a column."""
    growth = (_GROWTH if goal.grow else _GROWTH[:1])[:, None, None]
    diagonal = _SHOTS[:, None]
    coherence = _SHOTS if len(design) > 1 else _SHOTS[:1]
    shares = coherence_shares(design, matrix)
    bounds = _bounds(
        matrix, design, shares, readout, expected, goal.delta, growth, diagonal, coherence
    )
    calibration = diagonal * readout.is_recalibrated
    costs = expected.shots * (growth - 1) + diagonal + 2 * calibration + coherence
    step, z, c = _cheapest(bounds, costs, goal)
    shots = shares * coherence[c]
    shots[0] = _SHOTS[z]
    corrects = _corrects(matrix, readout)
    return Plan(
        design, shots, int(calibration[z, 0]), _GROWTH[step], float(bounds[step, z, c]), corrects
    )


def plan_checks(
    design: CheckDesign,
    expected: ExpectedError,
    shape: tuple[int, ...],
    goal: Goal,
) -> Plan:
    """As `plan_certificate`, for the checks of a pure state on a support of this shape."""
    growth, (k, n) = (_GROWTH if goal.grow else _GROWTH[:1])[:, None], shape
    inside = design.misfit_rate * expected.misfit**2 / growth
    leak = design.leakage_rate * expected.leakage / growth
    floor = (
        design.leakage_rate * (expected.leakage_floor + expected.still_unseen(growth))
        + expected.misfit_floor**2 / 4
    )
    mean = (inside + leak + floor) * _SHOTS
    scatter = np.hypot(inside * expected.scatter(k - 1), leak * expected.scatter(n)) * _SHOTS
    failures = mean + _SAFETY * np.sqrt(mean + scatter**2) + 0.3
    # The limit on a Poisson mean, by Wilson and Hilferty's cube root.
    quantile = -ndtri(PASS_FAIL["fidelity low"] * goal.delta)
    most = (failures + 1) * (1 - 1 / (9 * failures + 9) + quantile / np.sqrt(9 * failures + 9)) ** 3
    bounds = 2 * np.sqrt(np.minimum(most / _SHOTS, 1))
    costs = expected.shots * (growth - 1) + design.weights.sum() * _SHOTS
    step, gap = _cheapest(bounds, costs, goal)
    return Plan(design, design.weights * _SHOTS[gap], 0, _GROWTH[step], float(bounds[step, gap]))


def _cheapest(bounds: np.ndarray, costs: np.ndarray, goal: Goal) -> tuple:
    costs = np.broadcast_to(costs, bounds.shape)
    allowed = costs <= max(goal.limit, costs.min())
    # Short of the target, the last few percent are not worth the rest of the budget.
    least = bounds[allowed].min()
    enough = goal.epsilon if least <= goal.epsilon else 1.04 * least
    choice = np.argmin(np.where(allowed & (bounds <= enough), costs, np.inf))
    return np.unravel_index(choice, bounds.shape)


def _corrects(matrix: np.ndarray, readout: Readout) -> bool:
    """A state with entries cut out of it must stay as it is."""
    return range_of(matrix).shape[1] == 1 and readout.shots is None and bool(matrix.all())


def _anchor(matrix: np.ndarray, design: list[Group]) -> np.ndarray | None:
    vectors = range_of(matrix)
    return anchor_of(vectors[:, 0], design) if vectors.shape[1] == 1 else None


def plan_intervals(
    matrix: np.ndarray,
    design: list[Group],
    readout: Readout,
    *,
    leakage: float,
    width: float,
    delta: float,
    limit: float,
) -> Plan:
    """Shots for leakage and fidelity intervals of about this width, within `limit`."""
    per_variance = 8 * _surprisal(delta, "fidelity high") / width**2
    shares = coherence_shares(design, matrix)
    weights = np.abs(range_of(matrix)[:, -1]) ** 2
    variances = _coherence_variances(matrix, design, shares) * readout.overhead**2
    shots = shares * 1.3 * per_variance * (weights @ variances @ weights)
    shots[0] = per_variance * (max(min(leakage, 0.25), 0.05) + readout.overhead - 1) * 2
    shots = np.maximum(shots, shares * shots[0])
    calibration = shots[0] * readout.is_recalibrated
    room = max(limit - 3 * sum(group.size for group in design), 1)
    scale = min(1.0, room / (shots.sum() + 2 * calibration))
    return Plan(design, shots * scale, int(np.ceil(calibration * scale)))


def _populations(matrix: np.ndarray) -> np.ndarray:
    return matrix.diagonal().real + 1e-4 / len(matrix)


def _surprisal(delta: float, share: str, split: Mapping[str, float] = BLOCK) -> float:
    return -np.log(delta * split[share]) + 0.5


def _coherence_variances(matrix: np.ndarray, design: list[Group], shares: np.ndarray) -> np.ndarray:
    variances = entry_variances(design, _populations(matrix), shares)
    np.fill_diagonal(variances, 0)
    return variances


def _readout_bias(readout: Readout, delta: float, shots: np.ndarray) -> np.ndarray:
    """The bias to allow for in a probability, after a calibration with so many shots."""
    if readout.shots is None:
        return 0.0 * shots
    knots = _SHOTS[::10]
    deltas = BLOCK["readout rates"] * delta, BLOCK["fidelity low"] * delta / 2
    if readout.is_given:  # no shot of this run improves it
        return 0.0 * shots + min(sum(readout.calibration_bias(*deltas)), 10)
    biases = [
        sum(Readout(readout.rates, np.full(2, knot)).calibration_bias(*deltas)) for knot in knots
    ]
    return np.exp(np.interp(np.log(shots), np.log(knots), np.log(np.minimum(biases, 10))))


def _bounds(
    matrix: np.ndarray,
    design: list[Group],
    shares: np.ndarray,
    readout: Readout,
    expected: ExpectedError,
    delta: float,
    growth: np.ndarray,
    diagonal: np.ndarray,
    coherence: np.ndarray,
) -> np.ndarray:
    """The bound that nearly every run should meet, on a grid of the three kinds of shots."""
    vectors, overhead, n = range_of(matrix), readout.overhead, len(readout.rates)
    (k, rank), populations, anchor = vectors.shape, _populations(matrix), _anchor(matrix, design)
    variances = _coherence_variances(matrix, design, shares) * overhead**2
    z_square, z_worst = expected_misfit(matrix, np.diag(populations) * overhead, anchor)
    c_square, c_worst = expected_misfit(matrix, variances, anchor)
    readout_bias = _readout_bias(readout, delta, diagonal)
    split = ONE_STEP if _corrects(matrix, readout) else BLOCK

    tilts = expected.leakage / growth
    leakage, surprise = (
        expected.leakage_floor + expected.still_unseen(growth) + tilts,
        _surprisal(delta, "leakage high"),
    )
    mitigation_error = np.sqrt(0.6 * (overhead - 1) / diagonal)
    leak_error = np.sqrt((leakage + 0.3 / diagonal) / diagonal + mitigation_error**2)
    counted = 2 * (leakage - tilts) / (expected.shots * growth)  # the unseen weight is a guess
    leak_error = np.sqrt(leak_error**2 + counted + (tilts * expected.scatter(n)) ** 2)

    def leak_limit(unlucky: float) -> np.ndarray:
        leaks = (leakage + unlucky * leak_error) * diagonal
        limit = (np.sqrt(leaks + 0.7) + 0.52 * surprise**0.5) ** 2 / diagonal
        return limit + readout_bias + np.sqrt(2 * surprise) * mitigation_error

    reach = np.sqrt(sum(group.mask.sum() for group in design if not group.is_exact) / 4)
    aliasing = leak_limit(1) * reach
    if readout.is_perfect:
        aliasing = np.minimum(aliasing, leakage / 2 + tilts * reach / 4 + 8 * reach / diagonal)
    bias = aliasing + readout_bias * 1.5 * k**0.75 * (k > 1)

    square = z_square / diagonal + c_square / coherence
    worst = np.hypot(z_worst / diagonal, c_worst / coherence)
    searched = expected.misfit**2 / growth
    spread = np.sqrt(square + searched)
    misfit = spread + np.sqrt(2 * _surprisal(delta, "norm") * worst)
    if rank > 1:  # few directions come near the worst that the margin allows for
        misfit = misfit + 0.4 * spread / rank**0.5 + expected.misfit_floor + bias * k**0.5
        return misfit + 2 * np.sqrt(leak_limit(1)) + leakage * drops_corner(k, rank)
    if anchor is None:
        return np.full(np.broadcast(misfit, leakage).shape, 2.0)

    rest = vectors[:, 0] - anchor
    weights = np.abs(np.outer(vectors, vectors.conj()) - np.outer(rest, rest.conj()))
    # A lone balanced pair gives the same parity on every shot, and so has no variance.
    certain = 4 * populations.prod() * 0.5 if k == 2 and readout.is_perfect else 0.0
    in_basis = (
        weights.diagonal() ** 2 @ populations * overhead - (weights.diagonal() @ populations) ** 2
    )
    variance = (
        np.sum(weights**2 * variances) * (1 - certain) / coherence + max(in_basis, 0) / diagonal
    )
    margin = (
        np.sqrt(2 * variance * _surprisal(delta, "fidelity low", split)) + 8 * k**0.5 / coherence
    )
    margin = margin + bias * np.linalg.norm(weights - np.diag(weights.diagonal()))
    infidelity = leakage + searched + expected.misfit_floor / 2 + margin
    misfit_error = (
        np.sqrt(0.6 * worst + (searched * expected.scatter(k - 1) / spread / 2) ** 2)
        if k > 1
        else 0
    )

    gain = 0.0
    if k > 1 and _corrects(matrix, readout):
        longest = max(
            g.by_class((g.mask @ np.abs(anchor[g.members])) ** 2).max() ** 0.5 / share
            for g, share in zip(design[1:], shares[1:], strict=True)
        )
        longest = overhead * np.maximum(longest / coherence, np.abs(anchor).max() / diagonal)
        noise = norm_at_most(1.03 * square, 1.05 * worst, 2 * longest, 2 * k, delta * split["norm"])
        misfit, misfit_error = np.minimum(noise, 1) + 2 * spread * infidelity, 0
        # What the move adds to the infidelity.
        gain = spread * (2 * np.minimum(noise, 1) - spread).clip(0)

    def bound(leaky: float, far: float, unfaithful: float) -> np.ndarray:
        leak = leak_limit(leaky)
        f = np.maximum((infidelity + unfaithful * np.sqrt(variance)) * (k > 1), leak)
        b = misfit + far * misfit_error + bias / 2**0.5 + (f + bias) * np.linalg.norm(rest)
        return pure_bound(np.maximum(f + gain, leak), b**2 * (k > 1) + leak)

    # The three kinds of bad luck are nearly independent, so their effects add in quadrature.
    typical = bound(0, 0, 0)
    return typical + np.sqrt(sum((bound(*luck) - typical) ** 2 for luck in _SAFETY * np.eye(3)))
