"""One setting's basis and outcomes, in every form that they come in."""

import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..core.checks import quote
from ..core.errors import InvalidType, InvalidValue
from ..core.states.basis import ProductBasis, pauli_axes, unit_axes
from .counts import as_numbers, checked_counts, counts_from_chances
from .libraries import braket, catalyst, cirq, pytket, qiskit
from .sources import OrderedCounts, Outcomes, check_expansion, is_a, is_stated

_HEXADECIMAL = re.compile("0[xX][0-9a-fA-F]+")


def read_axes(basis: Any, n: int | None) -> np.ndarray:
    """The (n, 3) axes of a basis. Letters start with qubit 0, but for Qiskit's `Pauli` class."""
    if is_a(basis, "qiskit", "Pauli"):
        basis = qiskit.pauli_letters(basis)
    if isinstance(basis, list | tuple) and basis and all(isinstance(x, str) for x in basis):
        basis = "".join(basis)
    if isinstance(basis, str):
        letters = "".join(basis.split()).upper()
        if "I" in letters and set(letters) <= set("IXYZ"):
            raise InvalidValue(
                f"The basis {quote(basis)} holds an I. Name the axis along which each qubit was "
                "read: Z, if it was not rotated."
            )
        axes = pauli_axes("".join(basis.split()))
    else:
        axes = basis.axes if isinstance(basis, ProductBasis) else unit_axes(basis)
    if n is not None and len(axes) != n:
        raise InvalidValue(f"The basis has {len(axes)} qubits, but that of record 0 has {n}.")
    return axes


def circuits_in(data: Any) -> list[Any] | None:
    """What each circuit gave, if `data` is a provider's result or a list of results or counts."""
    if isinstance(data, list | tuple) and data and not isinstance(data, braket.Task):
        if not _is_result(data[0]):
            return None
        return [part for each in data for part in circuits_in(each) or [each]]
    if cirq.is_result(data) or pytket.is_result(data):
        return [data]
    return qiskit.experiments(data) or braket.tasks(data)


def _is_result(entry: Any) -> bool:
    """Whether a list that starts with `entry` holds results, and not samples or pairs."""
    if isinstance(entry, list | tuple):  # Cirq's `run_batch` gives a list for each circuit
        return catalyst.is_counts(entry) or (bool(entry) and cirq.is_result(entry[0]))
    return isinstance(entry, Mapping) or bool(circuits_in(entry))


def read_outcomes(data: Any, n: int, bit_order: str) -> Outcomes:
    """One circuit's outcomes. `order` is that of the source, where `bit_order` has no say."""
    if circuits := circuits_in(data):
        if len(circuits) > 1:
            raise InvalidValue(
                f"The data are those of {len(circuits)} circuits. Pass them with a list of as many "
                "bases, as (bases, result)."
            )
        (data,) = circuits
    if isinstance(data, braket.Task):
        return _braket_outcomes(data, n)
    if isinstance(data, qiskit.Registers) or qiskit.is_experiment(data):
        if is_stated(bit_order) and bit_order != "qiskit":
            raise InvalidValue(
                'Qiskit results have qubit 0 last, but bit_order="pennylane". Leave it out. If '
                "qubit 0 really went to the highest classical bit, pass get_counts() instead."
            )
        if isinstance(data, qiskit.Registers):
            return data.outcomes(n)
        counts, sizes = qiskit.experiment_counts(data)
        return _from_counts(counts, n, sizes)._replace(order="qiskit")
    if cirq.is_result(data) or cirq.is_measurements(data):
        _refuse_reversal("Cirq", bit_order)
        bits, qubits = cirq.measured_bits(data.records if cirq.is_result(data) else data, n)
        return Outcomes(bits, None, "pennylane", True, qubits)
    if pytket.is_result(data):
        _refuse_reversal("pytket", bit_order)
        bits, tallies = pytket.measured_bits(data, n)
        return Outcomes(
            bits, tallies if tallies is None else checked_counts(tallies), "pennylane", True
        )
    if is_a(data, "pandas", "Series") and len(data):
        data = _from_series(data)
    if isinstance(data, OrderedCounts):
        return _from_counts(data, n)._replace(order="pennylane")
    found = _as_written(data, n)
    return found._replace(order=None) if is_stated(bit_order) else found


def _refuse_reversal(library: str, bit_order: str) -> None:
    if bit_order == "qiskit":
        raise InvalidValue(
            f'{library} results have qubit 0 first, but bit_order="qiskit". Leave it out, or pass '
            '"pennylane". If qubit 0 really is last, pass the shots as a plain array of bits.'
        )


def in_qubit_order(outcomes: Outcomes, bits: np.ndarray, bit_order: str) -> np.ndarray:
    """`bits`, which are in the columns of `outcomes`, with qubit 0 first."""
    return bits[..., ::-1] if (outcomes.order or bit_order) == "qiskit" else bits


def _as_written(data: Any, n: int) -> Outcomes:
    if is_a(data, "qiskit", "Counts"):
        sizes = qiskit.registers(data.creg_sizes, data.memory_slots)
        if sizes is None and data.hex_raw:  # of unknown width, its own keys lack leading zeros
            is_short = any(len(key) < n for key in data)
            data = data.hex_raw if is_short else data
        return _from_counts(data, n, sizes)._replace(order="qiskit")
    if isinstance(data, Mapping):
        return _from_counts(data, n)
    if isinstance(data, str) and data.strip()[:1].isdigit():  # a single shot
        return _from_text([data], n)
    if catalyst.is_counts(data) and not _are_two_shots(data, n):
        counts = checked_counts(np.asarray(data[1], object).tolist())
        return Outcomes(*catalyst.seen_outcomes(counts, n), from_text=True)
    if isinstance(data, np.ndarray) and data.dtype.kind in "UO" and data.ndim == 1:
        data = data.tolist()
    if isinstance(data, list | tuple) and data and all(isinstance(x, str) for x in data):
        return _from_text(data, n)
    return Outcomes(_sample_rows(data, n))


def _are_two_shots(data: Any, n: int) -> bool:
    """Whether `[[0, 1], second]` is two shots of two qubits, and not the counts of one qubit."""
    return n == 2 == len(data[0]) and all(bit in (0, 1) for bit in data[1])


def _from_series(series: Any) -> Any:
    """Counts by bitstring, as `value_counts` gives them; or else samples."""
    if not all(isinstance(label, str) and label[:1].isdigit() for label in series.index):
        is_counted = series.name == "count" and series.index.dtype.kind in "iuf"
        return series.to_dict() if is_counted else series.to_numpy()
    return series.groupby(level=0).sum(min_count=1).to_dict()


def _braket_outcomes(task: braket.Task, n: int) -> Outcomes:
    qubits = braket.measured_qubits(task, n)
    if task.samples is not None:
        rows, counts = _sample_rows(task.samples, n), None
    else:
        rows = _from_text(list(map(str, task.probabilities)), n).rows
        counts = counts_from_chances(list(task.probabilities.values()), task.shots)
    bits = (rows[:, np.argsort(qubits)] == 1).view(np.uint8)
    return Outcomes(bits, counts, "pennylane", True, tuple(sorted(qubits)))


def _from_counts(
    data: Mapping[Any, Any], n: int, registers: list[tuple[str, int]] | None = None
) -> Outcomes:
    keys = list(data)
    if not all(isinstance(key, str) for key in keys):
        found = Outcomes(_number_key_rows(keys, n))
    elif registers is None or all(re.fullmatch(rf"\s*([01]\s*){{{n}}}", key) for key in keys):
        found = _from_text(keys, n)
    else:
        columns, width = qiskit.qubit_columns(registers, n), sum(size for _, size in registers)
        found = _from_text(keys, width)
        found = found._replace(rows=found.rows[:, columns])
    return found._replace(counts=checked_counts(list(data.values())))


def _from_text(texts: Sequence[str], n: int) -> Outcomes:
    compact, order = ["".join(text.split()) for text in texts], None
    if compact and all(_HEXADECIMAL.fullmatch(text) for text in compact):
        check_expansion(len(compact), n)
        compact, order = [format(int(text, 16), f"0{n}b") for text in compact], "qiskit"
    for text, bits in zip(texts, compact, strict=True):
        if bits.strip("01"):
            raise InvalidValue(
                f"The outcome {quote(text)} must hold only 0, 1 and spaces, unless every outcome "
                "is hexadecimal, such as '0x1f'."
            )
        if len(bits) != n:
            hint = "Were leading zeros lost?" if len(bits) < n else "Drop the other registers."
            raise InvalidValue(
                f"The outcome {quote(text)} has {len(bits)} bits, but the basis has {n} qubits. "
                + hint
            )
    rows = np.frombuffer("".join(compact).encode(), np.uint8).reshape(-1, n) - np.uint8(ord("0"))
    return Outcomes(rows, order=order, from_text=True)


def _number_key_rows(keys: list[Any], n: int) -> np.ndarray:
    """Tuples of bits or eigenvalues. A bare number will do for one qubit."""
    for key in keys:
        if n > 1 and isinstance(key, int | float | np.number):
            raise InvalidValue(
                f"The outcome {quote(key)} is a number, which does not say what each of the {n} "
                f'qubits gave. Use bitstrings: format(key, "0{n}b") puts the highest bit first.'
            )
    rows = as_numbers(keys)
    if rows is None or not (rows.shape[1:] == (n,) or (n == 1 and rows.ndim == 1)):
        raise InvalidValue(
            f"The outcomes must all be bitstrings, or all be tuples of {n} bits, but are "
            f"{quote(keys)}."
        )
    return _checked_values(rows.reshape(-1, n))


def _sample_rows(data: object, n: int) -> np.ndarray:
    rows = as_numbers(data)
    if rows is None or rows.ndim == 0:
        hint = " Pass its get_counts()." if hasattr(data, "get_counts") else ""
        hint = " Pass its result()." if callable(getattr(data, "result", None)) else hint
        raise InvalidType(
            f"The data must be a counts dict or a (shots, {n}) array of bits, but are "
            f"{quote(data)}.{hint}"
        )
    if rows.ndim == 1 and (n == 1 or len(rows) in (0, n)):  # devices squeeze a wire or a shot
        rows = rows.reshape(-1, n)
    elif _may_be_per_wire(data, rows, n):
        if rows.shape[1] == n and not np.array_equal(rows, rows.T):
            raise InvalidValue(
                f"The data are {n} arrays of {n} eigenvalues, which may be one for each wire or "
                "one for each shot. Pass np.column_stack(data) for wires, np.array(data) for shots."
            )
        rows = rows.T
    if rows.ndim != 2 or rows.shape[1] != n:
        hint = ""
        if rows.ndim == 2 and len(rows) == n:
            hint = " If each row is a wire, transpose it."
        elif rows.ndim == 1:
            hint = " If it lists counts by outcome, pass a dict keyed by bitstrings."
        raise InvalidValue(
            f"The samples must have shape (shots, {n}), but have shape {rows.shape}.{hint}"
        )
    return _checked_values(rows)


def _may_be_per_wire(data: object, rows: np.ndarray, n: int) -> bool:
    """Whether this could be what `[qml.sample(qml.Z(w)) for w in wires]` returns."""
    return (
        isinstance(data, list | tuple)
        and rows.ndim == 2
        and len(data) == n
        and rows.dtype.kind in "if"
        and all(isinstance(column, np.ndarray) for column in data)
        and bool((np.abs(rows) == 1).all())
    )


def _checked_values(rows: np.ndarray) -> np.ndarray:
    """The rows as uint8 if they can only be bits, and else as int8."""
    invalid = rows[(rows != 0) & (rows != 1) & (rows != -1)]
    if invalid.size:
        raise InvalidValue(
            f"Outcomes must be bits (0, 1) or eigenvalues (+1, -1), but one is {invalid[0]}. "
            "Counts go in a dict keyed by bitstrings."
        )
    if rows.dtype.kind in "bu":
        return rows.astype(np.uint8, copy=False)
    if (rows == 0).any() and (rows == -1).any():
        raise InvalidValue("The outcomes hold both 0 and -1. Use bits or eigenvalues, not both.")
    return rows.astype(np.int8)


def as_bits(tables: list[Outcomes]) -> Iterable[np.ndarray]:
    """Each table's rows as bits. Rows of nothing but 1 follow the other arrays' convention."""
    least = [int(table.rows.min(initial=1)) for table in tables]
    conventions = {x for x, table in zip(least, tables, strict=True) if not table.from_text} - {1}
    for index, (lowest, (rows, *_)) in enumerate(zip(least, tables, strict=True)):
        if lowest == 1 and rows.size and rows.dtype == np.int8:
            if len(conventions) != 1:
                raise InvalidValue(
                    f"Record {index}: Every outcome is 1, which may be the bit 1 or the eigenvalue "
                    "+1 (the bit 0), and the other records do not settle which. Pass booleans: "
                    "samples == 1 for bits, or samples == -1 for eigenvalues."
                )
            (lowest,) = conventions
        yield (rows == (-1 if lowest == -1 else 1)).view(np.uint8)


def looks_like_qiskit(data: Any) -> bool:
    """Whether a plain dict or list of bitstrings may have come from Qiskit, with qubit 0 last.

    PennyLane's counts are sorted and of NumPy's types, Braket's are a `Counter`, and the samples of
    both are arrays. Qiskit lists outcomes as they came, with a space between registers.
    """
    if type(data) not in (dict, list) or not all(type(outcome) is str for outcome in data):
        return False
    outcomes = [outcome.split() for outcome in data]
    if all((bits := "".join(parts)) == bits[::-1] for parts in outcomes):
        return False
    registers = {tuple(map(len, parts)) for parts in outcomes}
    if len(registers) == 1 and len(sizes := registers.pop()) > 1 and max(sizes) > 1:
        return True
    is_as_they_came = type(data) is list or outcomes != sorted(outcomes)
    return is_as_they_came and "qiskit" in sys.modules
