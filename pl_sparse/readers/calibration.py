"""The `readout` argument: error rates, confusion matrices or calibration counts."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..certificate.concentration import chance_at_least, chance_at_most
from ..certificate.estimators.readout import Readout
from ..core.arrays import finite_array
from ..core.bits import from_indices, parse_bitstring
from ..core.checks import quote
from ..core.errors import InvalidValue, at
from .outcomes import as_bits, circuits_in, in_qubit_order, read_outcomes
from .sources import DOUBTFUL_ORDER, UNSTATED_ORDER, is_a

MAX_MATRIX_QUBITS = 10
_SUM_ROUNDING = 2e-3  # chances that were rounded to three decimals still sum to 1 within this
_CORRELATION = 1e-3  # the most by which a chance may differ from that of independent flips
_FALSE_ALARM = 1e-3  # of finding correlations in the counts of independent flips
_MAX_PAIRED_QUBITS = 128  # only the pairs among the first so many are tested
_PREPARED = '{"00…0": counts, "11…1": counts}'

GivenReadout: TypeAlias = ArrayLike | Mapping[str, Any] | Sequence[Any]
Calibration = tuple[np.ndarray, np.ndarray, np.ndarray]  # prepared bits, outcomes and counts


def checked_readout(
    readout: Any, n: int, bit_order: str = UNSTATED_ORDER, kept: np.ndarray | None = None
) -> Readout:
    """Any form in docs/reference/reading-data.md.

    `bit_order` is that of bitstrings, and of a matrix on all qubits. A list by qubit always starts
    with qubit 0. `readout` covers all n qubits, and the result those that are `kept`.
    """
    kept = np.arange(n) if kept is None else kept
    if readout is None:
        return Readout.perfect(len(kept))
    if isinstance(readout, str):
        raise InvalidValue(
            f"readout must be error rates, confusion matrices or calibration counts, but got "
            f"{quote(readout)}. Recorded data have no device to calibrate."
        )
    if (runs := _prepared_runs(readout, n)) is not None:
        return _from_runs(runs, n, bit_order, kept)
    array = finite_array("readout", readout, float)
    is_one_matrix = array.shape == (2, 2) and array.diagonal().min() > 0.5 > array[0, 1]
    if array.shape == (n, 2) and not is_one_matrix:
        return _checked_rates(array[kept])
    if array.shape in ((n, 2, 2), (2, 2)):
        matrices, are_counts = _with_prepared_rows(array.reshape(-1, 2, 2))
        if are_counts and len(matrices) < n:
            raise InvalidValue(f"readout needs a matrix of counts for each of the {n} qubits.")
        shots = matrices.sum(2)
        rates = np.broadcast_to(matrices[:, [0, 1], [1, 0]] / shots, (n, 2))
        return _checked_rates(rates[kept], shots[kept] if are_counts else None)
    if array.shape == (2**n, 2**n) and n <= MAX_MATRIX_QUBITS:
        return _from_full_matrix(array, n, bit_order, kept)
    raise InvalidValue(
        f"readout must have shape ({n}, 2), with P(1 given 0) and P(0 given 1) for each qubit, or "
        f"({n}, 2, 2), with its confusion matrix, but got shape {array.shape}. For equal rates use "
        f"np.tile(rates, ({n}, 1)). One matrix may cover up to {MAX_MATRIX_QUBITS} qubits."
    )


def _checked_rates(rates: np.ndarray, shots: np.ndarray | None = None) -> Readout:
    wrong = rates[(rates < 0) | (rates >= 0.5)]
    if wrong.size:
        advice = "Pass the chance of a wrong bit, not a fidelity or a percentage."
        if shots is not None:
            advice = "Check which state each calibration prepared, and the order of its bits."
        raise InvalidValue(
            f"readout holds error rates, at least 0 and below 0.5, but got {quote(float(wrong[0]))}"
            f". {advice}"
        )
    return Readout(np.array(rates), shots, is_given=shots is not None)


def _with_prepared_rows(matrices: np.ndarray) -> tuple[np.ndarray, bool]:
    """The matrices with a row for each prepared state, and whether they hold counts.

    Libraries differ on rows and columns. Only the sums over a prepared state are all equal.
    """
    are_counts = bool(matrices.max() > 1 + _SUM_ROUNDING)
    if matrices.min() < 0 or (are_counts and (matrices % 1).any()) or matrices.max() > 2**53:
        raise InvalidValue(
            "A confusion matrix holds chances from 0 to 1, or whole counts, but readout holds "
            f"{quote(matrices.ravel().tolist())}. Pass it as measured, not inverted or in percent."
        )
    rows, columns = matrices.sum(2), matrices.sum(1)
    if are_counts:
        # Equal shots for each state; or, failing that, the same shots for every qubit.
        gaps = [np.ptp(sums, axis=1).max() for sums in (rows, columns)]
        if min(gaps) and len(matrices) > 1:
            gaps = [np.ptp(sums, axis=0).max() for sums in (rows, columns)]
            gaps = gaps if max(gaps) else [1, 1]
        if min(gaps) or not (rows if gaps[0] == 0 else columns).all():
            raise InvalidValue(
                "The sums of readout's counts do not tell whether rows or columns are the prepared "
                f"states. Pass {_PREPARED}, or chances, which are then taken as exact."
            )
    else:
        gaps = [np.abs(sums - 1).max() for sums in (rows, columns)]
        is_symmetric = np.abs(matrices - matrices.mT).max() <= 1e-6
        if min(gaps) > _SUM_ROUNDING or (max(gaps) < 3 * min(gaps) and not is_symmetric):
            raise InvalidValue(
                "In confusion matrices, either all rows or all columns sum to 1, which tells the "
                f"prepared states. Those of readout are off by up to {gaps[0]:.2g} and "
                f"{gaps[1]:.2g}. Pass (n, 2) rates of P(1 given 0) and P(0 given 1) instead."
            )
    return (matrices if gaps[0] <= gaps[1] else matrices.mT), are_counts


def _from_full_matrix(array: np.ndarray, n: int, bit_order: str, kept: np.ndarray) -> Readout:
    (matrix,), are_counts = _with_prepared_rows(array[None])
    strings = from_indices(np.arange(2**n), n)
    strings = strings[:, ::-1] if bit_order == "qiskit" else strings
    if not are_counts:
        matrix = matrix / matrix.sum(1, keepdims=True)
    runs = [(x, strings[row > 0], row[row > 0]) for x, row in zip(strings, matrix, strict=True)]
    rates, shots = _pooled(runs)
    _check_order(rates, bit_order)
    if are_counts:
        return _checked_independent(runs, _checked_rates(rates[kept], shots[kept]), kept)
    factors = [np.array([[1 - up, up], [down, 1 - down]]) for up, down in rates]
    product = reduce(np.kron, factors[:: -1 if bit_order == "qiskit" else 1])
    if (gap := np.abs(matrix - product).max()) > _CORRELATION:
        raise InvalidValue(
            f"readout is {gap:.2g} from a product of one-qubit matrices. Only independent flips "
            "can be undone. If that is shot noise, pass the counts. To ignore it, pass the rates "
            f"{rates.round(4).tolist()}."
        )
    return _checked_rates(rates[kept])


def _prepared_runs(readout: Any, n: int) -> list[tuple[Any, Any]] | None:
    """Pairs of a prepared string and its data; None for an array."""
    if isinstance(readout, Mapping):
        return list(readout.items())
    pairs = list(readout) if isinstance(readout, list | tuple) else []
    if pairs and all(
        isinstance(p, list | tuple) and len(p) == 2 and type(p[0]) is str for p in pairs
    ):
        return pairs
    if (circuits := circuits_in(readout)) is None:
        return None
    if len(circuits) != 2:
        raise InvalidValue(
            f"readout holds {len(circuits)} circuits. Pass two, with all qubits in 0 and then 1, "
            "or a dict from each prepared bitstring to its counts."
        )
    return list(zip("01", circuits, strict=True))


def _from_runs(pairs: list[tuple[Any, Any]], n: int, bit_order: str, kept: np.ndarray) -> Readout:
    labels, tables = [], []
    for label, data in pairs:
        place = f"readout's calibration {quote(label)}"
        if not isinstance(label, str) or is_a(data, "builtins", "int", "float"):
            raise InvalidValue(f"{place} is no bitstring with counts. Pass {_PREPARED}.")
        text = "".join(label.split())
        labels.append(at(place, parse_bitstring, text * n if len(text) == 1 else text, n))
        table = at(place, read_outcomes, data, n, bit_order)
        if table.counts is not None and (table.counts % 1).any():
            raise InvalidValue(f"{place} has counts that are not whole. Pass the raw counts.")
        tables.append(table)
    runs = [
        (
            in_qubit_order(table, label, bit_order),  # it is written as its outcomes are
            in_qubit_order(table, bits, bit_order),
            np.ones(len(bits)) if table.counts is None else table.counts,
        )
        for label, table, bits in zip(labels, tables, as_bits(tables), strict=True)
    ]
    rates, shots = _pooled(runs)
    if not all(table.order for table in tables):
        _check_order(rates, bit_order)
    return _checked_independent(runs, _checked_rates(rates[kept], shots[kept]), kept)


def _pooled(runs: list[Calibration]) -> tuple[np.ndarray, np.ndarray]:
    """Each qubit's (n, 2) rates over all the runs, and the shots behind them."""
    errors = sum(np.eye(2)[x] * (counts @ (rows ^ x))[:, None] for x, rows, counts in runs)
    shots = np.asarray(sum(np.eye(2)[x] * counts.sum() for x, _, counts in runs))
    if not shots.all():
        raise InvalidValue(
            f"readout needs shots of each qubit prepared in 0, and in 1. Pass {_PREPARED}."
        )
    return errors / shots, shots


def _check_order(rates: np.ndarray, bit_order: str) -> None:
    if bit_order is DOUBTFUL_ORDER and not np.allclose(rates, rates[::-1]):
        raise InvalidValue(
            "The records came with qubit 0 last, and readout does not say where it has it. Pass "
            'bit_order="qiskit" if it is last there too, or else pass a matrix for each qubit.'
        )


def _checked_independent(runs: list[Calibration], readout: Readout, kept: np.ndarray) -> Readout:
    """`readout`, unless the counts show flips that come together or depend on other qubits."""
    runs = [(prepared[kept], rows[:, kept], counts) for prepared, rows, counts in runs]
    n = len(readout.rates)
    paired = min(n, _MAX_PAIRED_QUBITS)
    # A Bonferroni correction over the tests of each qubit and each pair, and the rates' limits.
    each = _FALSE_ALARM / (len(runs) * (2 * n + paired**2) + 4 * n)
    lows, highs = readout.rate_limits(4 * n * each)
    for prepared, rows, counts in runs:
        flips, shots = rows ^ prepared, counts.sum()
        low, high = (limits[np.arange(n), prepared] for limits in (lows, highs))
        alone, few = counts @ flips, flips[:, :paired]
        moved = np.maximum(
            chance_at_least(alone, shots, each) - high, low - chance_at_most(alone, shots, each)
        )
        both = np.triu((few.T * counts) @ few, 1)
        i, j = np.nonzero(both > shots * _CORRELATION)
        joint = chance_at_least(both[i, j], shots, each) - high[i] * high[j]
        if moved.max() > _CORRELATION:
            qubit = kept[moved.argmax()]
            finding = f"qubit {qubit} flips at a rate that depends on the other qubits"
        elif joint.max(initial=0) > _CORRELATION:
            finding = (
                f"qubits {kept[i[joint.argmax()]]} and {kept[j[joint.argmax()]]} flip together"
            )
        else:
            continue
        raise InvalidValue(
            f"readout's counts show that {finding}. Only independent flips can be undone. Leave "
            "readout out for bounds on the state as it is read; or, to ignore this, pass (n, 2, 2) "
            "counts for each qubit."
        )
    return readout
