"""What `fit` and `verify_records` both take, and what both report as the cost."""

from collections.abc import Hashable, Iterable

from ..certificate.estimators.readout import Readout
from ..certificate.holdout.split import shots_in
from ..core.checks import quote, whole_number
from ..core.cost import Cost
from ..core.errors import InvalidValue
from ..core.states.state import checked_wires
from ..learners.shared.options import MAX_QUBITS
from ..readers.calibration import GivenReadout, checked_readout
from ..readers.records import ParsedRecords


def checked_qubits(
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


def cost_of(records: ParsedRecords) -> Cost:
    rounds = 1 + max(number or 0 for number in records.rounds)
    return Cost(shots=round(shots_in(records).sum()), circuits=len(records), rounds=rounds)
