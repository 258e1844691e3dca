"""The states of the coverage benchmark. Each limit has a case in which it is nearly tight."""

from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

import pl_sparse as ps

from . import states
from .coverage_rounds import recorded_flags_trial, rounds_trial
from .coverage_trials import (
    Source,
    Trial,
    block_trial,
    checks_trial,
    column_trial,
    entries_trial,
    fit_trial,
    marginal_trial,
    recorded_trial,
    records_trial,
    threshold_trial,
    verification_trial,
    witness_trial,
)
from .coverage_turns import turned_records_trial, turned_trial

# A margin grows only as the root of ln(1/delta). So half of one that is loose, or has a large
# share of delta, stays within its share at 0.1, and shows only further out.
_SMALL_DELTA = 0.01


class Case(NamedTuple):
    kind: str
    runs: int  # with the fixed seed, and as many again with fresh ones
    trial: Trial
    seed: int = 1
    delta: float = 0.1


def _pure(amplitudes: dict[str, complex]) -> ps.SparseState:
    strings = np.array([list(map(int, text)) for text in amplitudes])
    return states.pure(strings, np.array(list(amplitudes.values())))


def _dense(amplitudes: dict[str, complex]) -> np.ndarray:
    return _pure(amplitudes).to_dense()


def _flipped(rho: np.ndarray, rate: float) -> np.ndarray:
    """After each qubit has flipped with this chance."""
    n = len(rho).bit_length() - 1
    for qubit in range(n):
        flip = reduce(np.kron, [np.eye(2)[::-1] if q == qubit else np.eye(2) for q in range(n)])
        rho = (1 - rate) * rho + rate * flip @ rho @ flip
    return rho


def _column_cases() -> list[Case]:
    amplitudes = {"1100": 0.9, "0110": 0.3j, "1010": -0.25, "0011": 0.2}
    tailed, nearly_one = _pure(amplitudes), _pure({"0000": 0.99, "1111": 0.1, "0001": 0.1j})
    turned = _dense(amplitudes | {"0110": 0.4j, "0011": 0.1 + 0.1j, "0000": 0.15})
    along_xi = 0.9 * tailed.to_dense() + 0.1 * _dense(amplitudes | {"1100": -0.21})
    twins = sum(_dense({f"{x:04b}": 1, f"{15 - x:04b}": 1}) for x in (3, 5, 6)) / 3
    aliased = 0.9 * nearly_one.to_dense() + 0.1 * twins
    pair, fork = _pure({"00": 0.99, "01": 0.14}), _pure({"00": 0.98, "01": 0.14, "10": 0.14})
    bent = _dense({"00": 0.98, "01": 0.14 + 0.1j, "10": 0.14})
    # With most of the weight elsewhere, few shots count, and their variance is all but the limit.
    faint = 0.1 * pair.to_dense() + 0.9 * _dense({"11": 1})
    rates = np.array([[0.02, 0.03], [0.03, 0.01], [0.01, 0.01], [0.0, 0.04]])
    cases = [
        Case(kind, runs, column_trial(source, state, shots, kind == "Moved"), delta=delta)
        for kind in ("One column", "Moved")
        for runs, source, state, shots, delta in (
            (200, Source(turned), tailed, 4000, 0.1),
            (100, Source(along_xi), tailed, 4000, 0.1),
            (100, Source(turned, rates), tailed, 8000, 0.1),
            (2000, Source(aliased), nearly_one, 4000, _SMALL_DELTA),
            (2000, Source(bent), fork, 20_000, _SMALL_DELTA),
        )
    ]
    return [*cases, Case("Moved", 500, column_trial(Source(faint), pair, 20_000, moves=True))]


def _check_cases() -> list[Case]:
    ghz, bell = _pure({"0000": 1, "1111": 1j}), _pure({"00": 0.8, "11": 0.6j})
    w, corner = _pure({"100": 1, "010": 1j, "001": -1}), {"000": 1, "001": 0.5j, "111": -0.7}
    leaking = _dense({"00": 0.8, "11": 0.6j, "01": 0.2})
    return [
        Case(
            "Checked", 400, checks_trial(Source(_dense({"0000": 1, "1111": 0.3 + 1j})), ghz, 2000)
        ),
        Case("Checked", 400, checks_trial(Source(_flipped(ghz.to_dense(), 0.01)), ghz, 2000)),
        Case("Checked", 200, checks_trial(Source(leaking), bell, 2000)),
        Case(
            "Checked",
            100,
            checks_trial(Source(_dense({"100": 1, "010": 1.3j, "001": -1})), w, 2000),
        ),
        Case(
            "Checked",
            100,
            checks_trial(Source(_dense(corner | {"111": -0.9})), _pure(corner), 2000),
        ),
    ]


def _witness_cases() -> list[Case]:
    """Separable states beside chosen records, and few stabilizers behind lopsided readout."""
    ghz, rates = _pure({"00000": 1, "11111": 1}), np.tile([0.03, 0.1], (5, 1))
    mixture = np.diag(ghz.to_dense().diagonal())
    aliased = 0.8 * mixture + 0.2 * _dense({"00011": 1, "11100": 1})
    stabilizers = dict.fromkeys(["ZzZzZ", "zZzZz", "XXXXX", "YyXXX", "XXxYY", "yYXYY"], 3000)
    wide = _pure({"0" * 7: 1, "1" * 7: 1})
    separable = Source(np.diag(wide.to_dense().diagonal()))
    return [
        Case("Recorded", 40, witness_trial(separable, wide, {"Z" * 7: 100}, draws=2000)),
        Case("Recorded", 40, witness_trial(separable, wide, {"Z" * 7: 2}, draws=2000)),
        Case("Recorded", 100, witness_trial(Source(aliased, rates), ghz, stabilizers)),
    ]


def _threshold_cases() -> list[Case]:
    """Separable states on the threshold, with stale rates, lopsided readout and turned axes."""
    bell, ghz = _pure({"00": 1, "11": 1}), _pure({"0000": 1, "1111": 1})
    halves, leaning = np.kron(bell.to_dense(), bell.to_dense()), _dense({"0": 0.924, "1": 0.383})
    product_state, lopsided = np.kron(leaning, leaning), np.array([[0.005, 0.08]] * 2)
    return [
        Case("Verified", 50, threshold_trial(Source(halves, np.full((4, 2), 0.04)), ghz, 1.1)),
        Case("Verified", 50, threshold_trial(Source(product_state, lopsided), bell, 0)),
        Case("Verified", 50, threshold_trial(Source(product_state), bell, 0, turn=0.05)),
    ]


def _round_cases() -> list[Case]:
    """Separable states on the threshold. Shots that fail the flag hold the target itself."""
    ghz, w = _pure({"000": 1, "111": 1}), _pure({"100": 1, "010": 1, "001": 1})
    mixture, pair = np.diag(ghz.to_dense().diagonal()), _dense({"010": 1, "001": 1})
    flagged = Source(
        np.kron(np.diag([0.3, 0]), mixture) + np.kron(np.diag([0, 0.7]), ghz.to_dense())
    )
    return [
        Case("Verified", 60, rounds_trial(Source(mixture), ghz, "at_least", at_least=0.5)),
        Case("Verified", 30, rounds_trial(Source(pair), w, "at_least", at_least=2 / 3)),
        Case("Verified", 40, rounds_trial(Source(mixture), ghz, "max_rounds", max_rounds=3)),
        Case("Verified", 40, rounds_trial(flagged, ghz, "postselect", at_least=0.5)),
        Case("Recorded", 60, recorded_flags_trial(flagged, ghz, ["ZZZ", "XXX", "XYY"], 1000)),
    ]


def _turn_cases() -> list[Case]:
    """States that are turned, and biseparable ones that many turns leave on the threshold."""
    ghz, w = _pure({"000": 1, "111": 1}), _pure({"100": 1, "010": 2j, "001": -1})
    bell, rates = _pure({"00": 1, "11": 1}), np.array([[0.02, 0.06], [0.05, 0.01], [0.0, 0.03]])
    mixture, leaning = Source(np.diag(ghz.to_dense().diagonal())), _dense({"0": 0.8, "1": 0.6j})
    faded = 0.7 * _dense({"000": 1, "111": -0.6 + 0.8j}) + 0.3 * mixture.rho
    tilted = _flipped(states.rotated(w, 0).to_dense(), 0.03)
    apart, pair = np.kron(bell.to_dense(), leaning), np.kron(leaning, leaning)
    parities = ["ZZZ", "XXX", "XYY", "YXX", "YYY"]
    every_pair = ["".join(letters) for letters in product("XYZ", repeat=2)]
    return [
        Case("Turned", 60, turned_trial(mixture, ghz, "phases")),
        Case("Turned", 30, turned_trial(Source(faded, rates), ghz, "phases")),
        Case("Turned", 20, turned_trial(Source(apart), ghz, "rotations")),
        Case("Turned", 10, turned_trial(Source(tilted), w, "rotations")),
        Case("Turned", 30, turned_records_trial(mixture, ghz, "phases", parities, 400)),
        Case("Turned", 15, turned_records_trial(Source(faded), ghz, "phases", parities, 400)),
        Case("Turned", 10, turned_records_trial(Source(pair), bell, "rotations", every_pair, 400)),
    ]


def _cases() -> list[Case]:
    bell, ghz = _pure({"00": 0.8, "11": 0.6j}), _pure({"0000": 0.8, "1111": 0.6})
    w = _pure({"100": 1, "010": 2j, "001": -1})
    mixed, low_rank = states.scattered(3, 3, rank=2), states.scattered(3, 8, rank=2)
    turned = _dense({"00": 0.8, "11": 0.6j * np.exp(0.4j)})
    heavier, leaking = _dense({"00": 0.9, "11": 0.4j}), _dense({"00": 0.8, "11": 0.6j, "01": 0.2})
    blurred = 0.8 * low_rank.to_dense() + 0.2 * np.eye(8) / 8
    noisy_w, noisy_bell = _flipped(w.to_dense(), 0.04), _flipped(bell.to_dense(), 0.05)
    # These stray pairs have the support's flip set, and add the coherence that it has lost.
    faded = 0.8 * ghz.to_dense() + 0.1 * np.diag(ghz.to_dense().diagonal())
    twins = sum(_dense({f"{x:04b}": 1, f"{15 - x:04b}": 1}) for x in (3, 5, 6)) / 3
    aliased, hidden = faded + 0.1 * twins, 0.3 * ghz.to_dense() + 0.7 * twins
    rates = np.array([[0.02, 0.06], [0.05, 0.01], [0.03, 0.03], [0.0, 0.04]])
    tilted = 0.2 * _dense({"0": 0.9, "1": 0.3 + 0.3j}) + 0.4 * np.eye(2)
    lopsided = _dense({"0000000": 0.95**0.5, "1111111": 0.05**0.5})
    wide, parities = _pure({"0" * 7: 0.8, "1" * 7: 0.6}), ["Z" * 7, "X" * 7, "Y" + "X" * 6]
    wide_leak = _dense({"0" * 7: 0.8, "1" * 7: 0.6, "0000011": 0.2, "1111100": 0.2})
    every_pair = ["".join(letters) for letters in product("XYZ", repeat=2)]
    faded_w = 0.6 * noisy_w + 0.4 * np.diag(noisy_w.diagonal())
    tailed = _pure({"1100": 1, "0011": -0.3, "1001": 0.1j, "0110": 0.03, "1010": 0.003})
    on_tail = 0.6 * tailed.to_dense() + 0.4 * _dense({"1100": 1, "0011": 0.3, "1010": 1})
    return [
        Case("Pure", 300, block_trial(Source(w.to_dense()), w, 1000, is_wide=True)),
        Case("Pure", 900, block_trial(Source(turned), bell, 2000), delta=_SMALL_DELTA),
        Case("Pure", 900, block_trial(Source(heavier), bell, 2000)),
        Case("Pure", 400, block_trial(Source(leaking), bell, 2000)),
        Case("Mixed", 200, block_trial(Source(_flipped(mixed.to_dense(), 0.01)), mixed, 2000)),
        Case("Mixed", 300, block_trial(Source(blurred), low_rank, 2000)),
        Case("Mixed", 1500, marginal_trial(Source(tilted), 20_000), delta=_SMALL_DELTA),
        Case("Noisy", 400, block_trial(Source(noisy_w), w, 2000)),
        Case("Noisy", 200, entries_trial(Source(noisy_w), w.support, 1000, 50)),
        Case("Mitigated", 400, block_trial(Source(leaking, rates[:2]), bell, 5000)),
        Case("Mitigated", 200, block_trial(Source(w.to_dense(), rates[:3]), w, 5000)),
        Case("Mitigated", 400, block_trial(Source(noisy_bell, rates[:2], 5000), bell, 5000)),
        Case(
            "Mitigated", 200, entries_trial(Source(leaking, rates[:2], 5000), bell.support, 5000, 9)
        ),
        Case("Mitigated", 200, marginal_trial(Source(noisy_bell, rates[:2], 500), 2000)),
        Case("Aliased", 2000, block_trial(Source(aliased), ghz, 3000), delta=_SMALL_DELTA),
        Case("Aliased", 200, block_trial(Source(aliased, rates), ghz, 5000)),
        Case("Aliased", 200, entries_trial(Source(hidden), ghz.support, 20_000, 3)),
        Case("Recorded", 100, fit_trial(Source(lopsided), ["Z" * 7], 10_000, sparsity=1), 106),
        Case("Recorded", 10, fit_trial(Source(noisy_bell), every_pair, 1000)),
        Case("Recorded", 100, recorded_trial(Source(noisy_bell), bell, every_pair, 1000)),
        Case("Recorded", 100, recorded_trial(Source(leaking, rates[:2]), bell, every_pair, 20_000)),
        Case("Recorded", 200, recorded_trial(Source(wide_leak), wide, parities, 20_000)),
        Case("Verified", 400, verification_trial(Source(faded_w), w)),
        Case("Verified", 500, verification_trial(Source(np.eye(4) / 4), bell), delta=_SMALL_DELTA),
        Case("Verified", 200, verification_trial(Source(faded_w), w, circuits=7)),
        Case("Verified", 200, verification_trial(Source(on_tail), tailed)),
        Case("Verified", 400, verification_trial(Source(aliased), ghz, circuits=5)),
        Case("Verified", 200, verification_trial(Source(aliased, rates), ghz, circuits=5)),
        Case("Verified", 100, verification_trial(Source(noisy_bell, rates[:2], 20_000), bell)),
        Case("Recorded", 200, records_trial(Source(noisy_bell), bell, every_pair, 300)),
        Case("Recorded", 100, records_trial(Source(leaking, rates[:2]), bell, every_pair, 3000)),
        Case("Recorded", 100, records_trial(Source(aliased), ghz, ["ZZZZ", "XXXX"], 3000)),
    ]


CASES = _cases() + _column_cases() + _check_cases() + _threshold_cases() + _witness_cases()
CASES += _round_cases() + _turn_cases()
