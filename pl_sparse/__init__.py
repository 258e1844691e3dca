"""Verify, correct and learn sparse quantum states from single-qubit measurements.

The names in `__all__`, and those in `pl_sparse.learners`, are the public API. Every other
module is private. These conventions hold throughout:

- A *string* is a bitstring that names one vector of a product basis. A state's strings are its
  *support*, and *leakage* is the weight that the true state has outside them.
- `epsilon` and `error_bound` are the trace norm ‖ρ̂ − ρ‖₁, twice `qml.math.trace_distance`.
- `sparsity` counts non-zero density-matrix entries, not amplitudes: 4 for GHZ, n² for W.
- Column `i` of a bit array, and character `i` of a bitstring, is `wires[i]`.
- Outcome 0 is the eigenvector along the measured axis, and outcome 1 the one against it.
- A `basis` is a `ProductBasis`, a Pauli string such as "ZZX", or None for the computational basis.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from . import learners
    from .api.expval import expval
    from .api.on_device import check_sparsity, estimate_entries, learn, rehearse, verify
    from .api.on_records import fit, verify_records
    from .api.plotting import plot
    from .core.errors import Pending, SparseError
    from .core.intervals import Interval
    from .core.records import Cost
    from .core.states.basis import ProductBasis
    from .core.states.state import SparseState
    from .devices.jobs.prices import Prices
    from .devices.sampler import DeviceSampler
    from .devices.simulator.state_prep import SparseStatePrep
    from .readers.files.count_files import read_counts
    from .results.decoding import load
    from .results.kinds import Result
    from .runtime.folder.sampler import Folder
    from .runtime.journal.reading import read_journal
    from .runtime.protocol.requests import MeasurementRequest
    from .runtime.runner import run
    from .search.planning.paper_budget import paper_budget

# Loaded on first use, so that the learners run without importing PennyLane or Matplotlib.
_HOMES = {
    "Cost": "core.records",
    "DeviceSampler": "devices.sampler",
    "Folder": "runtime.folder.sampler",
    "Interval": "core.intervals",
    "MeasurementRequest": "runtime.protocol.requests",
    "Pending": "core.errors",
    "Prices": "devices.jobs.prices",
    "ProductBasis": "core.states.basis",
    "Result": "results.kinds",
    "SparseError": "core.errors",
    "SparseState": "core.states.state",
    "SparseStatePrep": "devices.simulator.state_prep",
    "check_sparsity": "api.on_device",
    "estimate_entries": "api.on_device",
    "expval": "api.expval",
    "fit": "api.on_records",
    "learn": "api.on_device",
    "load": "results.decoding",
    "paper_budget": "search.planning.paper_budget",
    "plot": "api.plotting",
    "read_counts": "readers.files.count_files",
    "read_journal": "runtime.journal.reading",
    "rehearse": "api.on_device",
    "run": "runtime.runner",
    "verify": "api.on_device",
    "verify_records": "api.on_records",
}

__all__ = [
    "Cost",
    "DeviceSampler",
    "Folder",
    "Interval",
    "MeasurementRequest",
    "Pending",
    "Prices",
    "ProductBasis",
    "Result",
    "SparseError",
    "SparseState",
    "SparseStatePrep",
    "check_sparsity",
    "estimate_entries",
    "expval",
    "fit",
    "learn",
    "learners",
    "load",
    "paper_budget",
    "plot",
    "read_counts",
    "read_journal",
    "rehearse",
    "run",
    "verify",
    "verify_records",
]


def __getattr__(name: str) -> object:
    if name == "learners":
        return _import_module(".learners", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
