"""From data that were already taken to a result, in one call."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace

import numpy as np

from ..certificate.estimators.readout import Readout
from ..certificate.fidelity.tolerances import Tolerances
from ..certificate.postselection import Flags
from ..core.checks import open_interval, quote, whole_number
from ..core.errors import InvalidValue
from ..core.states.state import checked_wires
from ..devices.targets import read_target
from ..learners.from_records.fit import fitted
from ..learners.from_records.postselection import verified_given_flags
from ..learners.from_records.turns import verified_up_to
from ..learners.shared.options import MAX_QUBITS, Seed, checked_seed
from ..learners.verification.goal import checked_at_least
from ..readers.calibration import GivenReadout, checked_readout
from ..readers.records import ParsedRecords, parse_records
from ..results.kinds import FitResult, with_wires
from ..results.verification import VerificationResult
from ..search.turns.turn import UpTo, checked_up_to


def fit(
    records: object,
    *,
    sparsity: int | None = None,
    epsilon: float = 0.1,
    delta: float = 0.05,
    readout: GivenReadout | None = None,
    bit_order: str | None = None,
    wires: Iterable[Hashable] | None = None,
    qubits: Iterable[int] | None = None,
    seed: Seed = None,
) -> FitResult:
    """Fit a sparse state to recorded measurements in any product bases.

    The bounds assume nothing about the state. They do assume independent shots, and settings that
    were chosen without looking at the outcomes, unless the records come straight from
    `read_journal`. Some shots are held out to check the fit. A hash of the data picks them, and the
    bounds take that choice to be random.

    Where the data allow no bound, it is the trivial 2, or 0 to 1, and `reason` says why. That
    includes counts that no state gives, and settings that disagree with each other.

    Args:
        records: `(basis, data)` pairs, or a dict from bases to data. A basis is a Pauli string, a
            `ProductBasis` or (n, 3) axes, and always starts with qubit 0. Data are a counts dict,
            a (shots, n) array of bits or of eigenvalues, or a result of Qiskit, Braket, Cirq,
            pytket or Catalyst. `records` may also be a classical shadow, a pandas table, or what
            `read_counts` returns. Counts that are not whole numbers give an estimate but no bound.
        sparsity: The most density-matrix entries that the output may have: 4 for GHZ, n² for W.
        epsilon: The result is `certified` if its bound on the trace norm of the error, which is
            twice `qml.math.trace_distance`, is at most this.
        delta: The chance that the reported bounds are wrong.
        readout: Readout errors to undo: (n, 2) rates of P(1 given 0) and P(0 given 1) or confusion
            matrices, taken as exact; or calibration counts, whose uncertainty enters the bounds.
        bit_order: Which end of an outcome is qubit 0. With None, a library's own classes, such as
            Qiskit's `Counts`, are read in that library's order, and plain bitstrings start with
            qubit 0. "qiskit" says that qubit 0 is last, which a plain dict of Qiskit's counts
            needs. "pennylane" says that it is first, even in `Counts`.
        wires: Labels for the n qubits; 0 to n - 1 by default.
        qubits: The indices, in order, of the recorded qubits to keep. The bases and `readout` cover
            the whole register; `wires` and the result cover the qubits kept.
        seed: An int or a NumPy Generator, for the search. The best of many seeds is not a bound.

    Returns:
        A `FitResult`.

    Raises:
        SparseError: A record cannot be read, or an argument is unusable.

    >>> result = fit([("ZZZ", {"000": 480, "111": 520})], seed=1)
    >>> result.undetermined, result.certified
    ((('000', '111'),), False)
    """
    epsilon, delta = open_interval("epsilon", epsilon, 0, 2), open_interval("delta", delta, 0, 1)
    sparsity = None if sparsity is None else whole_number("sparsity", sparsity, 1, 10**15)
    rng = np.random.default_rng(checked_seed(seed))
    parsed = parse_records(records, bit_order=bit_order, qubits=qubits)
    labels, errors = _checked_qubits(parsed, wires, readout)
    return with_wires(fitted(parsed, errors, sparsity, epsilon, delta, rng), labels)


def verify_records(
    records: object,
    *,
    target: object,
    delta: float = 0.05,
    readout: GivenReadout | None = None,
    bit_order: str | None = None,
    wires: Iterable[Hashable] | None = None,
    qubits: Iterable[int] | None = None,
    readout_tolerance: float = 0.1,
    axis_error: float = 0.0,
    up_to: UpTo = None,
    postselect: Mapping[Hashable, int] | None = None,
    at_least: float | None = None,
) -> VerificationResult:
    """Bound the fidelity with a pure target, from recorded measurements in any product bases.

    The intervals hold for any state. They assume independent shots, and settings that were chosen
    without looking at the outcomes, unless the records come straight from `read_journal`. What the
    settings do not measure widens the interval, and `reason` says so.

    Args:
        records: Whatever `fit` takes.
        target: A pure `SparseState`, a ket, a dict from bitstrings to amplitudes, or a circuit. Fix
            it before you look at the data: for a state or phase that was fitted to these records
            the interval does not hold. To fit phases, pass `up_to`.
        delta: The chance that any of the intervals is wrong.
        readout: Readout errors to undo, in any form that `fit` takes.
        bit_order: Which end of an outcome is qubit 0, as in `fit`. A plain dict of Qiskit's counts
            needs "qiskit". The bases and the target always start with qubit 0.
        wires: Labels for the n qubits; 0 to n - 1 by default.
        qubits: The indices, in order, of the recorded qubits to keep. The bases and `readout` cover
            the whole register; `target` and `wires` cover the qubits kept.
        readout_tolerance: The share by which each rate in `readout` may be too high. It raises
            `entanglement_threshold`, and data that such rates explain still get their bounds.
        axis_error: The angle, in radians, by which any measured axis may be off. It raises
            `entanglement_threshold`.
        up_to: "phases" allows the target a phase on each qubit, and "rotations" any single-qubit
            gates. A quarter of the shots find them, and the rest verify the rotated target. A hash
            of the data picks that quarter, and the intervals take the choice to be random.
        postselect: The bit that each flag must read in Z, by its label in `wires`. The target
            lives on the other qubits. `wires` and `readout` cover the flags too.
        at_least: The fidelity that `passed` compares the interval with.

    Returns:
        A `VerificationResult`.

    Raises:
        SparseError: A record cannot be read, the target is not pure or not sparse, or another
            argument is unusable.

    >>> counts = {"ZZ": {"00": 480, "11": 490, "01": 30}, "XX": {"00": 470, "11": 480, "10": 50}}
    >>> result = verify_records(counts, target={"00": 1, "11": 1})
    >>> round(result.fidelity.low, 2), result.entangled
    (0.89, True)
    """
    delta = open_interval("delta", delta, 0, 1)
    tolerances = Tolerances.checked(readout_tolerance, axis_error)
    up_to, at_least = checked_up_to(up_to), checked_at_least(at_least)
    parsed = parse_records(records, bit_order=bit_order, qubits=qubits)
    labels, errors = _checked_qubits(parsed, wires, readout)
    flags = Flags.checked(postselect, labels)
    ket = read_target(target, len(labels), None if wires is None else labels, flags=flags)
    if flags:
        result = verified_given_flags(flags, up_to, ket, parsed, errors, tolerances, delta)
    else:
        result = verified_up_to(up_to, ket, parsed, errors, tolerances, delta)
    return replace(result, _at_least=at_least)


def _checked_qubits(
    records: ParsedRecords, wires: Iterable[Hashable] | None, readout: GivenReadout | None
) -> tuple[tuple[Hashable, ...], Readout]:
    """The label and the readout errors of each qubit that the records keep."""
    n = whole_number("The number of qubits", len(records[0].axes), maximum=MAX_QUBITS)
    labels = checked_wires(range(n) if wires is None else wires)
    if len(labels) != n:
        which = "recorded qubits" if n == records.width else "qubits that are kept, and no others"
        raise InvalidValue(f"wires must name all {n} {which}, but got {quote(labels)}.")
    try:
        return labels, checked_readout(readout, records.width, records.bit_order, records.kept)
    except InvalidValue as error:
        if n == records.width:
            raise
        raise InvalidValue(
            f"{error} With qubits, readout still covers all {records.width} recorded qubits."
        ) from None
