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
    """Learn an n-qubit state that is sparse in an unknown product basis.

    Args:
        n: The number of qubits, at most 4,096.
        epsilon: The target for the trace norm of the error, twice `qml.math.trace_distance`.
        delta: The chance that the reported bounds are wrong.
        sparsity: The most density-matrix entries that the output may have: 4 for GHZ, n² for W.
        max_shots: Never exceeded. By default 10,000,000, or 200,000 with `certify=False`.
        max_circuits: Never exceeded. By default 5,000.
        certify: False spends all of `max_shots` on the estimate, and gives the trivial bound 2.
        readout: An (n, 2) array of P(1 given 0) and P(0 given 1) to mitigate, confusion
            matrices or calibration counts; or "calibrate" to measure them on the device.
        seed: An int or a NumPy Generator.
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
