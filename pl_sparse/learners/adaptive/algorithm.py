"""The default learner: search cheaply for basis, support and rank, then certify on fresh copies."""

from dataclasses import replace

from ...core.states.gauge import readable
from ...results.kinds import Result
from ...runtime.protocol.requests import Learner
from ..resume.takeover import begin
from ..shared.journalled import journalled
from ..shared.options import Options, ReadoutOption, Seed, checked_options
from .basis_discovery import discover
from .refinement import Refinement
from .search_loop import from_probe


def adaptive(
    n: int,
    *,
    epsilon: float = 0.1,
    delta: float = 0.05,
    sparsity: int | None = None,
    max_shots: int | None = None,
    max_circuits: int | None = None,
    certify: bool = True,
    readout: ReadoutOption = None,
    seed: Seed = None,
) -> Learner[Result]:
    """Learn a state whose basis, strings and rank are all unknown. This is the default learner.

    It takes the options of every learner.

    Args:
        epsilon: The goal for the trace norm of the error, twice `qml.math.trace_distance`.
        sparsity: The most density-matrix entries that the output may have: 4 for GHZ, n² for W.
        certify: False spends all of `max_shots` on the estimate, and gives the trivial bound 2.

    Options of every learner:
        n: The number of qubits, at most 4,096.
        delta: The chance that the reported bounds are wrong.
        max_shots: Never exceeded. By default 10,000,000, or 200,000 with `certify=False`.
        max_circuits: Never exceeded. By default 5,000.
        readout: Readout errors to undo: (n, 2) rates of P(1 given 0) and P(0 given 1), confusion
            matrices or calibration counts; or "calibrate" to measure them on the device.
        seed: An int or a NumPy Generator.

    Returns:
        A generator for `run`, which ends with a `Result`.

    Raises:
        SparseError: An argument is unusable.
    """
    options = checked_options(
        n, epsilon, delta, max_shots, max_circuits, readout, seed, certify, sparsity
    )
    return journalled(_learn(options))


def _learn(options: Options) -> Learner[Result]:
    experiment = yield from begin(adaptive, options)
    moments, probe = yield from discover(experiment)
    search = Refinement(experiment, moments, probe)
    del moments
    result = yield from from_probe(search, probe)
    return replace(result, state=readable(result.state))
