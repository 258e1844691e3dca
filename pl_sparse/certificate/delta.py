"""Where every part of delta goes. No other module divides it.

A bound is wrong only if one of the limits under it fails, so by the union bound the limits' chances
of failing may add up to delta. Each table below names the limits of one certificate, and gives
each its share. A share is fixed before the shots that it pays for, and is spent at most once.
"""

from collections.abc import Iterable

import numpy as np
from scipy.special import gammaln


class Shares(dict[str, float]):
    """The fraction of delta that each limit may spend. The fractions sum to at most 1."""

    def of(self, delta: float) -> dict[str, float]:
        """Each limit's chance of failing, in a certificate that may fail with chance `delta`."""
        return {name: share * delta for name, share in self.items()}


def each_of(count: float, delta: float) -> float:
    """For `count` limits of one kind that must all hold, but for chance `delta`."""
    return delta / count


# A learned state: state/block.py and state/one_step.py
# -----------------------------------------------------

BLOCK = Shares(
    {
        "leakage high": 0.25,
        "leakage low": 0.04,
        "fidelity low": 0.08,
        "fidelity high": 0.04,
        "norm": 0.40,
        "range": 0.07,
        "aliasing": 0.06,
        "readout rates": 0.03,
        "populations": 0.03,
    }
)
ONE_STEP = Shares(
    {
        "leakage high": 0.25,
        "leakage low": 0.02,
        "fidelity low": 0.27,
        "fidelity high": 0.02,
        "norm": 0.41,
        "second moments": 0.01,
        "aliasing": 0.02,
        "readout rates": 0.0,  # this certificate is only for exact rates
    }
)


# Chosen entries: state/selected_entries.py
# -----------------------------------------

ENTRIES = Shares(
    {"shot noise": 0.7, "calibration bias": 0.1, "readout rates": 0.1, "aliasing": 0.1}
)


# Readout rates that were measured: estimators/readout.py
# -------------------------------------------------------

# One limit of a block, or of a reduced state, must cover the bias that wrong rates leave.
CALIBRATED_LIMIT = Shares({"shot noise": 0.5, "bias": 0.5})
# The same for a limit on recorded data. Both parts grow only as a logarithm of their share.
READOUT_ALLOWANCE = Shares({"shot noise": 0.75, "bias": 0.25})
BIAS_OF_ALL_MEANS = Shares({"readout rates": 0.5, "bias": 0.5})


# A state fitted to recorded data: holdout/
# -----------------------------------------

FIT = Shares({"ball": 0.3, "others": 0.7})  # the ball's radius grows slowly as its share shrinks
# The others, where counts must be split into training and held-out shots. The data choose between
# a split by their hash and an even one, so each has its share.
SPLIT = Shares({"hashed": 0.7, "luck of the hash": 0.1, "even": 0.07, "all supports": 0.13})
# Random bases are tested as independent draws, or as fixed settings if one came up twice. Chance
# decides which, so the two share delta.
DRAWS_OR_SETTINGS = Shares({"draws": 0.8, "settings": 0.2})
HELD_OUT = Shares({"block": 0.5, "intervals": 0.5})  # where the settings measure a whole block
# The leakage of a support that was chosen from the same shots, which needs floors on its chances.
CHOSEN_SUPPORT = Shares({"floors": 4 / 32, "leakage low": 7 / 32, "leakage high": 21 / 32})
RARE = 1 / 3000  # of delta; counts that no state gives more often than this are split by hash
_TYPICAL_ROUNDS, _TYPICAL_HALVINGS = 8, 4


def fit_parts(
    delta: float, last_round: float, held_out: float, all_supports: float, has_ball: bool
) -> dict[str, float]:
    """The chance that each kind of bound of `fit` may fail, given the shares that its split has."""
    parts = (FIT if has_ball else Shares(ball=0.0, others=1.0)).of(delta * last_round)
    others = parts.pop("others")
    return {**parts, "held out": others * held_out, "all supports": others * all_supports}


def held_out_parts(delta: float, for_draws: float) -> dict[str, float]:
    """The chances of failing, if the held-out settings also bound the block.

    The witness for random draws holds only on average over the settings. So its share, `for_draws`,
    must not depend on whether they happen to bound the block, and the block is paid from the rest.
    """
    parts = HELD_OUT.of(delta)
    return parts | {"block": parts["block"] * (1 - for_draws)}


def part_of_support(delta: float, log_floors: np.ndarray) -> float:
    """For one set of k outcomes among all sets, from the logarithms of floors on their chances.

    Over the sets of k, k! times the product of the true chances sums to at most 1.
    """
    k = len(log_floors)
    return float(delta * np.exp(gammaln(k + 1) + log_floors.sum()) * _endless_share(k - 1, 1))


def share_of_last_round(index: int) -> float:
    """A run stops when it likes its data, so each round that could be its last has a share."""
    return _endless_share(index, _TYPICAL_ROUNDS)


def share_of_even_split(halvings: float) -> float:
    """For a split that a lot would have given with chance 2^-halvings or more.

    If a split by lot fails with chance delta times that, this one fails with chance delta.
    """
    return SPLIT["even"] * _endless_share(halvings, _TYPICAL_HALVINGS) * 2.0**-halvings


def rare_chance(delta: float, last_round: float) -> float:
    """The "luck of the hash" covers tables of counts that no state gives more often than this."""
    return RARE * delta * last_round


def _endless_share(index: float, typical: int) -> float:
    """Shares that add up to 1 over the indices from 0. Half goes to the first `typical`."""
    return typical / ((index + typical) * (index + typical + 1))


# The fidelity with a pure state: fidelity/
# -----------------------------------------

PLANNED = Shares(  # one round of a verification
    {
        "fidelity low": 0.47,
        "fidelity high": 0.47,
        "leakage low": 0.02,
        "leakage high": 0.02,
        "tail": 0.01,
        "readout rates": 0.005,
        "exposure": 0.005,
    }
)
PASS_FAIL = Shares({"fidelity low": 0.9, "leakage low": 0.04, "leakage high": 0.06})
RECORDED = Shares(
    {
        "fidelity low": 0.5,
        "fidelity high": 0.33,
        "leakage low": 0.04,
        "leakage high": 0.11,
        "populations": 0.01,
        "readout rates": 0.01,
    }
)
# With one string and shots in its basis alone, the leakage settles the fidelity.
RECORDED_ONE_STRING = Shares(
    {"leakage low": 0.25, "leakage high": 0.73, "populations": 0.01, "readout rates": 0.01}
)
# Each limit above, if the readout rates were measured.
CALIBRATED_WITNESS = Shares({"shot noise": 0.7, "bias": 0.3})


def recorded_parts(
    table: Shares, delta: float, share: float, has_both: bool, place: float
) -> dict[str, float]:
    """The chance that each limit on recorded data may fail.

    Args:
        share: Of delta, for this kind of witness. The limits on the rates serve every kind.
        has_both: Whether settings off the basis could bound the leakage too. Their limits, on the
            weight "inside" the strings, then take half of its shares.
        place: In a journal, the `share_of_basis_round` whose shots are used. Otherwise 1.
    """
    rates = table["readout rates"]
    parts = table.of(delta * (share - rates) / (1 - rates)) | {"readout rates": rates * delta}
    low, high = (each_of(1 + has_both, parts[f"leakage {end}"]) for end in ("low", "high"))
    parts |= {"inside low": high, "inside high": low, "populations": place * parts["populations"]}
    return parts | {"leakage low": place * low, "leakage high": place * high}


def share_of_basis_round(index: int) -> float:
    """In a journal, for the round at this place among those with shots in the target's basis."""
    return _endless_share(index, 1)


def share_for_draws(strings: int) -> float:
    """The share of the witness for random draws, where the settings decide whether it is used.

    The other witnesses get more for one or two strings, since local checks can serve those.
    """
    return DRAWS_OR_SETTINGS["draws"] if strings > 2 else 0.5


# The rounds of a verification
# ----------------------------

POSTSELECTED = Shares({"state": 0.96, "acceptance": 0.04})  # within one round, or on records
# Under `up_to`, records bound the target as named and a turned one, and either may be reported.
RECORDED_TURN = Shares({"named": 0.2, "turned": 0.8})

# Each round takes a fraction of what the rounds before it have left.
_ROUND_FRACTIONS = {
    "pilot": 0.01,  # it serves the next plan, and its own interval is seldom reported
    "test": 0.15,  # it may settle `at_least`
    "full": 0.93,  # it should reach `precision`, and a round is left in case it does not
    "last": 1.0,
}


def round_parts(delta: float, part: float, has_flags: bool) -> dict[str, float]:
    """The chances that a round with this `part` errs on the "state", and on the "acceptance"."""
    return (POSTSELECTED if has_flags else Shares(state=1.0, acceptance=0.0)).of(delta * part)


def part_for_acceptance(delta: float, index: int | None) -> float:
    """On records. A journal's rounds, counted from 0, each bound the acceptance with a share."""
    return POSTSELECTED.of(delta)["acceptance"] * (1 if index is None else share_of_attempt(index))


def part_left(parts: Iterable[float]) -> float:
    """What rounds with these `parts` of delta leave to later ones."""
    return _remainder(1.0, sum(parts))


def part_for_round(left: float, purpose: str) -> float:
    """A round's part of delta, when the earlier rounds have `left` so much of it.

    Earlier shots may decide the purpose. Given them, the round's fresh copies still fail with
    chance at most its part, and the parts sum to at most 1 however the run goes.
    """
    return left * _ROUND_FRACTIONS[purpose]


# The attempts of a run
# ---------------------

# A run's bounds have all of delta. So does a "no" of the sparsity test, which is a separate claim.
REFUTATION = Shares({"certificates": 0.5, "reduced states": 0.5})
REDUCED_STATE_ROUNDS = 3  # more would thin the part of each
REDUCED_STATE = Shares({"spectrum": 0.5, "search": 0.5})
_FIRST_ATTEMPT = 0.75  # most runs end there
_ROUNDING = 1e-9  # of a delta; a remainder below this is nothing


def share_of_attempt(index: int) -> float:
    """Counted from 0. The shares sum to 1, however many attempts the data call for."""
    return (1 - _FIRST_ATTEMPT) / (index * (index + 1)) if index else _FIRST_ATTEMPT


class Ledger:
    """Divides `delta` among attempts, each a certificate on fresh shots."""

    def __init__(self, delta: float) -> None:
        self.delta, self.spent, self.attempts = delta, 0.0, 0

    @property
    def next(self) -> float:
        """The chance that the next attempt may fail."""
        return self.delta * share_of_attempt(self.attempts)

    def spend(self, stored: float | None = None) -> float:
        """Pay for an attempt. One in a journal may have the part that it took `stored` with it."""
        part = self.next if stored is None else stored
        self.spent, self.attempts = self.spent + part, self.attempts + 1
        return part

    def resumed(self) -> "Ledger":
        """A release that takes a run over divides what is left as if it were the whole."""
        return Ledger(_remainder(self.delta, self.spent))


class RefutationLedger:
    """Divides the `delta` of a "no" between certificates and rounds of reduced states."""

    def __init__(self, delta: float) -> None:
        parts = REFUTATION.of(delta)
        self.delta, self.certificates = delta, Ledger(parts["certificates"])
        self._each_round, self._rounds = each_of(REDUCED_STATE_ROUNDS, parts["reduced states"]), 0

    @property
    def rounds_left(self) -> int:
        return REDUCED_STATE_ROUNDS - self._rounds

    def spend_round(self, subsets: int = 1) -> dict[str, float]:
        """Pay for a round of reduced states. Returns the parts of each subset's two limits."""
        self._rounds += 1
        return REDUCED_STATE.of(each_of(subsets, self._each_round))

    def resumed(self) -> "RefutationLedger":
        spent = self.certificates.spent + self._rounds * self._each_round
        return RefutationLedger(_remainder(self.delta, spent))


def _remainder(delta: float, spent: float) -> float:
    return delta - spent if delta - spent > _ROUNDING * delta else 0.0
