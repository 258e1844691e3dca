"""`fit`: the sparse state behind data that were already taken."""

from collections.abc import Hashable, Iterable

import numpy as np

from ..certificate.assumptions.consistency import likely_cause, why_no_bound
from ..certificate.estimators.readout import Readout
from ..certificate.holdout.fit_bounds import References, bounds
from ..certificate.holdout.split import Split, merged, shots_in, split
from ..certificate.implied.claims import Claim, NoState
from ..certificate.witnesses.choice import MAX_DENSE_WITNESS_QUBITS, Witnessing
from ..core.bits import bitstring
from ..core.checks import open_interval, whole_number
from ..core.states.gauge import readable
from ..core.states.state import SparseState, overlaps
from ..learners.shared.options import Seed, checked_seed
from ..readers.calibration import GivenReadout
from ..readers.records import parse_records
from ..readers.sources import UNSTATED_ORDER
from ..results.kinds import FitResult, with_wires
from ..search.mle.model import Model
from ..search.planning.outcome_values import Chooser
from ..search.records.identifiability import measured_part, open_coherences
from ..search.records.maximum_likelihood import Search
from ..search.records.noisy_block import own_block
from ..search.records.point_estimates import best_values, within
from ..search.records.truncation import cleaned, truncated
from .record_arguments import checked_qubits, cost_of
from .record_reasons import TOO_WIDE, reason_for


def fit(
    records: object,
    *,
    sparsity: int | None = None,
    epsilon: float = 0.1,
    delta: float = 0.05,
    readout: GivenReadout | None = None,
    bit_order: str = UNSTATED_ORDER,
    wires: Iterable[Hashable] | None = None,
    qubits: Iterable[int] | None = None,
    seed: Seed = None,
) -> FitResult:
    """Fit a sparse state to recorded measurements in any product bases.

    Each outcome starts with qubit 0. Qiskit writes it last, so plain bitstrings that came from it
    need `bit_order="qiskit"`. Its own result classes do not. A basis always starts with qubit 0.

    The bounds assume nothing about the state. They do assume independent shots, and settings that
    were chosen without looking at the outcomes, unless the records come straight from
    `read_journal`. Where the data allow no bound, it is the trivial 2, or 0 to 1, and `reason`
    says why. That includes counts that no state gives, and settings that disagree with each other.

    Args:
        records: `(basis, data)` pairs, or a dict from bases to data. A basis is a Pauli string, a
            `ProductBasis` or (n, 3) axes. Data are a counts dict, or a (shots, n) array of bits or
            of eigenvalues, or a result of Qiskit, Braket, Cirq, pytket or Catalyst. `records` may
            also be a classical shadow, a pandas table or `read_counts(path)`.
            Counts that are not whole numbers give an estimate but no bound.
        sparsity: The most density-matrix entries that the output may have: 4 for GHZ, n² for W.
        epsilon: The result is `certified` if its bound on the trace norm of the error, which is
            twice `qml.math.trace_distance`, is at most this.
        delta: The chance that the reported bounds are wrong.
        readout: Errors to mitigate: (n, 2) rates of P(1 given 0) and P(0 given 1) or confusion
            matrices, taken as exact; or calibration counts, whose uncertainty enters the bounds.
        bit_order: "qiskit" if the last bit of each outcome is qubit 0. Bases are never reversed.
        wires: Labels for the n qubits; 0 to n - 1 by default.
        qubits: The indices, in order, of the recorded qubits to keep. The bases and `readout` cover
            the whole register; `wires` and the result cover the qubits kept.
        seed: An int or a NumPy Generator, for the search. The best of many seeds is not a bound.

    Returns:
        A `Result` whose `undetermined` lists the pairs of strings whose coherence the data leave
        open. Their entries in `state.matrix` are placeholders.

    >>> result = fit([("ZZZ", {"000": 480, "111": 520})], seed=1)
    >>> result.undetermined, result.certified
    ((('000', '111'),), False)
    """
    epsilon, delta = open_interval("epsilon", epsilon, 0, 2), open_interval("delta", delta, 0, 1)
    sparsity = None if sparsity is None else whole_number("sparsity", sparsity, 1, 10**15)
    rng = np.random.default_rng(checked_seed(seed))
    parsed = parse_records(records, bit_order=bit_order, qubits=qubits)
    labels, errors = checked_qubits(parsed, wires, readout)
    settings, shots = merged(parsed), shots_in(parsed).sum()

    data, references, earlier = None, References(), None
    if not (obstacle := why_no_bound(parsed, errors)):
        data = split(parsed, delta)
        if data.training and data.held:
            references, earlier = _references(data, errors, sparsity, rng)
    # A run's last round adds little to the search, unless it holds nearly all the shots.
    is_warm = data is not None and parsed.adaptive and shots_in(data.training).sum() > shots / 20
    search = Search(settings, errors, sparsity, rng)
    model, inside = own_block(search.best(earlier, is_warm), search.data)
    is_open, matrix = open_coherences(model, settings, rng)
    whole = measured_part(cleaned(model, matrix, shots), settings, rng)
    state = readable(truncated(whole, sparsity, not is_open.any(), rng))

    claim, assumes_draws, how = Claim(state), False, Witnessing(errors, delta, Chooser)
    try:
        if search.has_too_many_strings:
            obstacle = "; ".join(filter(None, [obstacle, TOO_WIDE]))
        elif data is not None:
            claim, assumes_draws = bounds(state, references, data, how)
    except NoState:
        obstacle = likely_cause(parsed, errors)
    leakage, fidelity = within(claim, *best_values(state, model, inside * matrix, search, how))
    cross = overlaps(state.basis.unitaries, state.support, model.unitaries, model.support)
    # Relabelling and truncation keep the basis where anything is open, so `cross` matches strings.
    pairs = np.argwhere(np.triu(np.abs(cross) @ is_open @ np.abs(cross).T > 0.5, 1))
    names = [bitstring(row) for row in state.support]
    undetermined = tuple((names[x], names[y]) for x, y in pairs.tolist())
    result = FitResult(
        _assumed=errors.assumed,
        state=state,
        error_bound=claim.error_bound,
        epsilon=epsilon,
        delta=delta,
        reason=reason_for(
            claim,
            whole,
            undetermined,
            settings,
            epsilon,
            sparsity,
            obstacle,
            leakage.best,
            assumes_draws,
        ),
        leakage=leakage,
        fidelity=fidelity,
        cost=cost_of(parsed),
        method="fit",
        undetermined=undetermined,
    )
    return with_wires(result, labels)


def _references(
    data: Split, readout: Readout, sparsity: int | None, rng: np.random.Generator
) -> tuple[References, Model]:
    search = Search(data.training, readout, sparsity, rng)
    model = search.best()
    block = own_block(model, search.data)[0]
    in_basis = search.in_measured_basis(block, data.held)

    def finished(model: Model) -> SparseState:
        is_open, matrix = open_coherences(model, data.training, rng)
        may_turn = model is not in_basis and not is_open.any()
        whole = measured_part(cleaned(model, matrix, search.data.shots), data.training, rng)
        return truncated(whole, sparsity, may_turn, rng)

    anchored = None if in_basis is None else finished(in_basis)
    # On many qubits only settings along the state's own axes can test it, or else random ones.
    is_free = anchored is None or search.n <= MAX_DENSE_WITNESS_QUBITS or data.has_whole_draws
    return References(finished(block) if is_free else anchored, anchored), model
