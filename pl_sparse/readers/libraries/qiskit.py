"""Qiskit's results. They write classical bit 0 last, and that bit is taken to be qubit 0."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core.checks import quote
from ...core.errors import InvalidValue
from ..sources import Outcomes, is_a

_MEASURE_ALL = "meas"  # the register that `QuantumCircuit.measure_all` adds


def experiments(data: Any) -> list[Any] | None:
    """What each circuit or parameter set of a result gave. None if `data` is no such result."""
    if is_a(data, "qiskit", "Result"):
        return [experiment.to_dict() for experiment in data.results]
    if isinstance(data, Mapping) and isinstance(data.get("results"), list):
        return data["results"] if all(map(is_experiment, data["results"])) else None
    if is_a(data, "qiskit", "PrimitiveResult"):
        return [part for pub in data for part in experiments(pub) or ()]
    if is_a(data, "qiskit", "PubResult"):
        data = data.data
    if is_a(data, "qiskit", "BitArray"):
        return [Registers({"": data[index]}) for index in np.ndindex(data.shape)]
    if not is_a(data, "qiskit", "DataBin"):
        return None
    arrays = {name: bits for name, bits in data.items() if is_a(bits, "qiskit", "BitArray")}
    if not arrays:
        raise InvalidValue(
            f"This Qiskit result holds {quote(list(data))}, and no measured bits. Run a Sampler on "
            "circuits that end in measurements; an Estimator's means do not give the shots."
        )
    return [
        Registers({name: bits[index] for name, bits in arrays.items()})
        for index in np.ndindex(data.shape)
    ]


class Registers(dict[str, Any]):
    """The `BitArray`s of one circuit by name, the lowest bits first."""

    def outcomes(self, n: int) -> Outcomes:
        columns = [unpacked(bits) for bits in self.values()]
        sizes = [(name, bits.num_bits) for name, bits in self.items()]
        return Outcomes(np.hstack(columns)[:, ::-1][:, qubit_columns(sizes, n)], order="qiskit")


def unpacked(bit_array: Any) -> np.ndarray:
    """A `BitArray` as (shots, bits), with classical bit 0 first."""
    return np.unpackbits(bit_array.array, axis=1)[:, ::-1][:, : bit_array.num_bits]


def is_experiment(data: Any) -> bool:
    """Whether this is one entry of `Result.to_dict()["results"]`."""
    return isinstance(data, Mapping) and "success" in data and isinstance(data.get("data"), Mapping)


def experiment_counts(experiment: Mapping[str, Any]) -> tuple[Mapping[str, Any], Any]:
    """Its counts, and its registers if it names them."""
    counts, header = experiment["data"].get("counts"), experiment.get("header")
    if not experiment["success"] or not isinstance(counts, Mapping):
        raise InvalidValue(
            f"This Qiskit experiment has no counts; its status is {quote(experiment.get('status'))}"
            ". Pass one that succeeded, of a circuit that ends in measurements."
        )
    header = header if isinstance(header, Mapping) else {}
    return counts, registers(header.get("creg_sizes"), header.get("memory_slots"))


def registers(sizes: Any, slots: Any) -> list[tuple[str, int]] | None:
    """Names and sizes, lowest bits first, from a header's `creg_sizes` and `memory_slots`."""
    try:
        named = [(str(name), int(size)) for name, size in sizes or ()]
        is_whole = named and slots in (None, sum(size for _, size in named))
        return named if is_whole else [("", int(slots))] if slots else None
    except (TypeError, ValueError, OverflowError):
        raise InvalidValue(f"Qiskit's creg_sizes cannot be {quote(sizes)}.") from None


def qubit_columns(sizes: list[tuple[str, int]], n: int) -> slice:
    """The n characters of a whole outcome that are the qubits: all, or those of `measure_all`."""
    end = total = sum(size for _, size in sizes)
    if total == n:
        return slice(None)
    for name, size in sizes:
        if (name, size) == (_MEASURE_ALL, n):
            return slice(end - n, end)
        end -= size
    named = f" in the registers {quote(dict(sizes))}" if sizes[0][0] else ""
    raise InvalidValue(
        f"The result has {total} bits{named}, but the basis has {n} qubits. Pass the bits that "
        "hold the qubits and no other registers, as result.data.NAME, BitArray.slice_bits or "
        "qiskit.result.marginal_counts give them."
    )


def pauli_letters(pauli: Any) -> str:
    """A `Pauli` with qubit 0 first. Its own label has qubit 0 last."""
    if pauli.phase:
        raise InvalidValue(f"The basis {quote(pauli)} has a sign or phase. Pass it without.")
    return pauli.to_label()[::-1]
