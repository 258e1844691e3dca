"""The cheapest round that should bound a fidelity to a given precision.

`assumed_state` says which state to plan for, `shots` prices a choice of settings for that state,
and `drafts` searches the choices. If the state is worse, the interval is wider, and still holds.
"""

import numpy as np

from ....certificate.estimators.readout import Readout
from ....certificate.fidelity.bet import forecast_margin
from ....certificate.fidelity.plan import FidelityPlan, PairGroup
from ....core.states.target import Target
from .assumed_state import UNKNOWN, WORST, Observed, from_round, from_shots
from .axis_signs import balanced_signs, splits
from .drafts import LARGE, Draft, DraftSearch
from .shots import AVOIDED, Allows, ShotModel, centred, scaled

_PRICE_OF_SAFETY = 1.6  # times the cost; up to here a plan serves the `WORST` state too
_CORRECTIONS = 2  # of the shots by the real margin, whose overhead is larger when they are few
_KEPT_SHOTS = 0.8  # of those that a limit allows; balancing the signs may cost the rest
_ROUGH_BASIS_SHARE = 0.2  # of the shots at least, since the next plan depends on them
_ROUGH_CIRCUITS, _ROUGH_SHOTS_EACH = 18, 200  # balancing may take so many, or keep so many in each


def plan_fidelity(
    target: Target,
    precision: float,
    delta: float,
    readout: Readout,
    rng: np.random.Generator,
    *,
    max_circuits: int,
    allows: Allows = lambda shots: True,
    pauli: bool = False,
    seen: np.ndarray | None = None,
    infidelity: float | None = None,
    balances: bool = False,
    observed: Observed | None = None,
    is_rough: bool = False,
) -> FidelityPlan:
    """A plan whose `half_width` is `precision`, or else the least that the limits allow.

    Args:
        readout: The rates to expect. If it `is_recalibrated`, the round measures them too.
        allows: Whether a round with these shots in its circuits can be paid for.
        pauli: Measure only the X, Y and Z of the target's basis, as a Pauli basis always is.
        seen: Earlier shots in the target's basis. The plan is then for that noise and not for any,
            and bounds the leakage to `precision` too.
        infidelity: A guess at 1 - fidelity - leakage.
        balances: Balance the sign of each qubit's axis, if the limits leave circuits for that.
        observed: In place of `seen`. The plan is then for that state's own variance.
        is_rough: The round is a small one before another. It spends few circuits on balance.
    """
    expected, noise = from_shots(target, observed.rows if observed else seen, rng)
    if observed:
        expected, noise = from_round(target, observed, expected, noise)
    if infidelity is not None:
        noise = noise._replace(infidelity=infidelity)
    model = ShotModel(target, precision, delta, readout, allows, expected, noise)
    best = DraftSearch(model, rng).cheapest(max_circuits, pauli)
    k = len(target.support)
    if noise == UNKNOWN and best and k <= LARGE and 2 * sum(map(len, best.weights)) < k * (k - 1):
        wary = ShotModel(target, precision, delta, readout, allows, expected, WORST)
        safe = DraftSearch(wary, rng).cheapest(max_circuits, pauli)
        if safe and safe.half_width <= precision and safe.cost <= _PRICE_OF_SAFETY * best.cost:
            model, best = wary, safe
    return _finished(model, best, max_circuits if balances else 0, is_rough, rng)


def _finished(
    model: ShotModel, draft: Draft | None, circuits: int, is_rough: bool, rng: np.random.Generator
) -> FidelityPlan:
    """The draft, with its patterns drawn and the shots of each setting.

    Its signs are balanced if that fits in so many `circuits`.
    """
    target, expected = model.target, model.expected
    if draft is None:
        return FidelityPlan(target, 1, [], np.ones(1, int), np.ones(1), int(model.calibrates))
    groups, deviations, reaches, means = [], [[draft.basis_deviation]], [], [[0.0]]
    for flip_set, weights, depth in zip(draft.sets, draft.weights, draft.depths, strict=True):
        groups.append(group := flip_set.group(target, weights, depth, expected, rng))
        chances = np.zeros(len(group.classes[0]))
        chances[group.classes[1]] = model.chances(flip_set.chances)
        moments = group.coefficients**2 @ chances * model.stretch(group.flips)
        deviations.append(draft.scale * np.sqrt(moments))
        reaches.append(draft.scale * group.reaches)
        # Each setting has a share of its group's mean, in proportion to its second moment.
        mean = model.means(group.pairs, weights).sum()
        means.append(draft.scale * mean * moments / max(moments.sum(), 1e-300))
    spreads = centred(np.concatenate(deviations), np.concatenate(means))
    sizes = np.concatenate([[draft.basis_reach], *reaches])
    room = _room(model, draft, groups)
    wanted = model.shots(spreads, sizes[1:], draft.basis_floor, room)
    for _ in range(_CORRECTIONS):
        excess = forecast_margin(spreads**2, sizes, wanted, model.share) / room
        wanted = np.ceil(wanted * np.clip(excess**2, 1, 4))
    if is_rough:
        wanted[0] = max(wanted[0], np.ceil(_ROUGH_BASIS_SHARE * wanted.sum()))
        worth = max(_ROUGH_CIRCUITS, len(wanted) + 3, wanted.sum() // _ROUGH_SHOTS_EACH)
        circuits = min(circuits, int(worth) + 2 * model.calibrates)
    wanted = np.append(wanted, np.repeat(draft.calibration, 2 * model.calibrates))
    copies, shots = _split(model, wanted, len(spreads), circuits)
    calibration = int(shots[-1]) * model.calibrates
    n = len(target.basis)
    return FidelityPlan(
        target,
        draft.head,
        groups,
        shots[: len(spreads)],
        spreads**2,
        calibration,
        draft.half_width,
        balanced_signs(groups, copies, n, rng) if copies[0] > 1 else None,
    )


def _room(model: ShotModel, draft: Draft, groups: list[PairGroup]) -> float:
    """The half-width left to chance, now that the patterns show which strings alias."""
    k, familiar = len(model.target.support), model.noise.familiar
    if not familiar:
        return draft.room
    strings, shares = model.expected.strings[k:].astype(np.uint8), model.expected.shares[k:]
    seen = draft.scale / model.clean * sum(group.aliased(strings) @ shares for group in groups)
    unseen = draft.aliasing * (1 - familiar) / (1 - AVOIDED * familiar)
    return max(draft.room + draft.aliasing - seen - unseen, draft.room / 2)


def _split(
    model: ShotModel, wanted: np.ndarray, settings: int, circuits: int
) -> tuple[np.ndarray, np.ndarray]:
    """The circuits of each setting, and the shots that can be paid for, a multiple of those."""
    unsplit = model.affordable(wanted)
    for copies in splits(settings, len(model.target.basis)):
        every = np.append(copies, np.ones(len(wanted) - settings, int))
        if every.sum() <= circuits:
            each = np.ceil(wanted / every)
            share = model.affordable(np.repeat(each, every))
            if share and share >= _KEPT_SHOTS * unsplit:
                return copies, scaled(each, share) * every
    return np.ones(settings, int), scaled(wanted, unsplit)
