"""Section 4.2 of the paper: learn a sparse state whose basis is known."""

import numpy as np

from ...core.states.basis import ProductBasis, as_basis
from ...results.kinds import Result
from ...runtime.protocol.requests import Learner
from ...search.basis.moments import PauliData
from ...search.support.basis_counts import basis_counts
from ..resume.takeover import begin
from ..shared.experiment import Experiment
from ..shared.journalled import journalled
from ..shared.options import Options, ReadoutOption, Seed, checked_options
from .basis_discovery import Probe
from .refinement import Refinement
from .search_loop import from_probe

_CAPTURE_SHOTS = (2000, 16_000)  # enough to see a few dozen strings repeat, and then the most


def known_basis(
    n: int,
    basis: ProductBasis | str | None = None,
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
    """Learn a state that is sparse in a basis that you know, as in the paper's Section 4.2.

    Args:
        basis: A `ProductBasis`, a Pauli string, or None for the computational basis. With a Pauli
            basis and up to 128 strings only Pauli axes are measured, unless the device is known to
            take any.

    The other arguments are those of `adaptive`.

    Returns:
        A generator for `run`, which ends with a `Result`.

    Raises:
        SparseError: An argument is unusable.
    """
    options = checked_options(
        n, epsilon, delta, max_shots, max_circuits, readout, seed, certify, sparsity
    )
    return journalled(_learn(options, as_basis(basis, options.n)))


def _learn(options: Options, basis: ProductBasis) -> Learner[Result]:
    experiment = yield from begin(known_basis, options, basis=basis.axes.tolist())
    experiment.allow_any_axis(basis)
    probe = yield from _capture(experiment, basis)
    search = Refinement(experiment, PauliData(options.n), probe, basis)
    return (yield from from_probe(search, probe))


def _capture(experiment: Experiment, basis: ProductBasis) -> Learner[Probe]:
    """Step 1: the heavy strings. Later rounds add the light ones that prove to be no noise."""
    budget, rows = experiment.budget, np.zeros((0, experiment.n), np.uint8)
    for shots in _CAPTURE_SHOTS:
        wanted = min(shots * min(experiment.readout.overhead, 4), budget.shots_left / 8)
        (fresh,) = yield from experiment.measure(basis.axes[None], wanted, "strings")
        rows = np.vstack([rows, fresh])
        probe = Probe(
            basis.axes, rows, basis_counts(rows), is_thorough=wanted >= shots, is_given=True
        )
        if probe.is_concentrated or not probe.is_thorough:
            break
    return probe
