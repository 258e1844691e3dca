"""From a circuit to a result, in one call."""

import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal, TypeVar, Unpack, overload

from ..core.errors import InvalidType
from ..core.files import FilePath, as_path
from ..devices.jobs.prices import Prices, Rehearsal
from ..devices.setup import Call, Device
from ..learners import verification
from ..results.kinds import EntriesResult, Result, SparsityResult
from ..results.verification import VerificationResult
from ..runtime.folder.sampler import Folder
from ..runtime.protocol.requests import Learner
from . import keywords
from .keywords import spelled_out
from .launch import in_rehearsal, on_device
from .methods import Method

_T = TypeVar("_T")
_OWN_OPTIONS = (
    "method",
    "journal",
    *keywords.CircuitOptions.__annotations__,
    *keywords.Billing.__annotations__,
)


@overload
def learn(
    circuit: Any,
    device: Device | Folder | None = None,
    *,
    method: Literal["adaptive", "known_basis", "pauli_moments", "tree_merging"] = "adaptive",
    **options: Unpack[keywords.Learn],
) -> Result: ...
@overload
def learn(
    circuit: Any,
    device: Device | Folder | None = None,
    *,
    method: Literal["sparsity_test"],
    **options: Unpack[keywords.Learn],
) -> SparsityResult: ...
@overload
def learn(
    circuit: Any,
    device: Device | Folder | None = None,
    *,
    method: Literal["selected_entries"],
    **options: Unpack[keywords.Learn],
) -> EntriesResult: ...
@overload
def learn(
    circuit: Any,
    device: Device | Folder | None = None,
    *,
    method: Callable[..., Learner[_T]],
    **options: Any,
) -> _T: ...
@overload
def learn(
    circuit: Any,
    device: Device | Folder | None = None,
    *,
    method: str | Callable[..., Any],
    **options: Any,
) -> Any: ...
@spelled_out(keywords.Learn)
def learn(
    circuit: Any,
    device: Device | Folder | None = None,
    *,
    wires: Iterable[Hashable] | None = None,
    args: Sequence[Any] = (),
    kwargs: Mapping[str, Any] | None = None,
    method: str | Callable[..., Any] = "adaptive",
    journal: FilePath | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Result | SparsityResult | EntriesResult | Any:
    """Learn the state that a circuit prepares, with a certified error.

    Args:
        method: The name of a learner in `ps.learners`, or a function `f(n, **options)` that
            returns a learner of your own. Yours gets only the options that the call names.
        epsilon: The goal for the error, in trace norm: twice `qml.math.trace_distance`.
        certify: Whether to spend shots on a bound.
        sparsity: The number of non-zero density-matrix entries, if it is known.
        basis: For "known_basis" and "selected_entries": the product basis.
        bases: For "tree_merging": the candidate axes, or "pauli".
        entries: For "selected_entries": pairs of bitstrings.

    Options of every call on a device:
        circuit: A quantum function, a tape, an operator, a QNode, a Qiskit `QuantumCircuit` or
            OpenQASM text. Its terminal measurements and its shots are ignored. A QNode keeps its
            transforms, noise model and mid-circuit settings.
        device: Where to run it. By default the QNode's device, or else lightning.qubit. A `Folder`
            stands for a machine that is reached through files.
        wires: The wires to measure, in order. By default the device's, or else the circuit's.
        args: The positional arguments of a quantum function or QNode, or the values of a Qiskit
            circuit's parameters.
        kwargs: Its keyword arguments.
        delta: The chance that the bounds may be wrong.
        max_shots: The most shots to take. A paid device warns without it, or refuses.
        max_circuits: The most circuits to run.
        readout: Error rates, confusion matrices or calibration counts; "calibrate" measures them.
        seed: Fixes the learner's choices, and the default device's samples.
        journal: A file that keeps every reply. The same call resumes from it, and replays a
            finished run without the device.
        wait: False raises `Pending` instead of waiting for a queue. It needs a `journal`, and the
            same call later goes on.
        progress: Whether to show a progress bar. By default, in a terminal or a notebook.
        prices: The provider's `Prices`.
        max_price: The most to spend at those prices.
        min_shots_per_circuit: Shorter requests are padded to this.
        max_shots_per_circuit: Longer requests are split.
        max_circuits_per_job: The most circuits that are sent at once.
        max_shots_per_job: The most shots, over all circuits, that are sent at once.

    Returns:
        What the learner returns: by default a `Result`, labelled with the wires.

    Raises:
        SparseError: An argument is unusable, or `max_shots` is missing on a remote Braket device.
            Both are raised before any shot.
        Pending: With `wait=False` or a `Folder`, a round's replies have not all come.

    The circuit, the device and the budget are set by the options of every call on a device.
    """
    billing = _take_billing(options, method)
    learner = Method(method, options, _OWN_OPTIONS)
    path = None if journal is None else as_path("journal", journal)
    return on_device(learner, Call(circuit, args, kwargs, device, wires, billing), path, progress)


@spelled_out(keywords.CheckSparsity)
def check_sparsity(
    circuit: Any,
    device: Device | Folder | None = None,
    *,
    sparsity: int,
    **options: Unpack[keywords.CheckSparsity],
) -> SparsityResult:
    """Test whether the state is sparse in some product basis.

    Args:
        sparsity: The most density-matrix entries that count as sparse.
        epsilon: How far, in trace norm, the state may be from such a matrix.

    Returns:
        A `SparsityResult`.

    It also takes the options of every call on a device, which `learn` lists.
    """
    _refuse("check_sparsity", "method", options)
    return learn(circuit, device, method="sparsity_test", sparsity=sparsity, **options)


@spelled_out(keywords.EstimateEntries)
def estimate_entries(
    circuit: Any,
    device: Device | Folder | None = None,
    *,
    entries: Iterable[tuple[str, str]],
    **options: Unpack[keywords.EstimateEntries],
) -> EntriesResult:
    """Estimate chosen density-matrix entries of any state, sparse or not.

    Args:
        entries: Pairs of bitstrings (x, y), each for the entry `<x|rho|y>`.
        basis: The product basis of those strings. By default the computational one.
        epsilon: The goal for the error of each entry.

    Returns:
        An `EntriesResult`.

    It also takes the options of every call on a device, which `learn` lists.
    """
    _refuse("estimate_entries", "method", options)
    return learn(circuit, device, method="selected_entries", entries=entries, **options)


@spelled_out(keywords.Verify, verification)
def verify(
    circuit: Any, device: Device | Folder | None = None, **options: Unpack[keywords.Verify]
) -> VerificationResult:
    """Bound the fidelity of the state that a circuit prepares with a pure target.

    By default it takes one round. It assumes nothing about the state.

    Args:
        target: A pure, sparse state, fixed before the data: a `SparseState`, a ket of length 2ⁿ, a
            dict from bitstrings to amplitudes, or a circuit. By default the circuit's own gates,
            without its channels and without a QNode's noise and transforms.
        precision: Half the width wanted of the interval.
        up_to: "phases" forgives a rotation of each qubit about its basis axis, and "rotations" any
            single-qubit gates. They add one and two rounds, which find the gates. Fresh copies then
            verify the target as turned by them, and the result's `correction` undoes them.
        at_least: Stop as soon as the fidelity is shown to be above or below this number.
        postselect: A dict from each flag wire to the bit that it must read in Z. The target lives
            on the other wires.
        max_rounds: The rounds allowed; by default the fewest that the other options call for.
            Spare rounds fit the plan to the state at hand, and save shots.
        readout_tolerance: The share by which each rate in `readout` may be too high. It raises
            `entanglement_threshold`, and data that such rates explain keep their bounds.
        axis_error: The angle, in radians, by which any measured axis may be off. It raises
            `entanglement_threshold`.

    Returns:
        A `VerificationResult`. Print or `plot` it to see where the fidelity went.

    Raises:
        SparseError: An argument is unusable, or the target is not pure or not sparse. Both are
            raised before any shot.

    It also takes the options of every call on a device, which `learn` lists.
    """
    _refuse("verify", "method", options)
    return learn(circuit, device, method=verification, **options)


@overload
def rehearse(
    circuit: Any,
    device: Device | Folder | None = None,
    *,
    simulator: Device | None = None,
    method: str = "adaptive",
    **options: Unpack[keywords.Rehearse],
) -> Rehearsal: ...
@overload
def rehearse(
    circuit: Any,
    device: Device | Folder | None = None,
    *,
    method: str | Callable[..., Any],
    **options: Any,
) -> Rehearsal: ...
@spelled_out(keywords.Rehearse)
def rehearse(
    circuit: Any,
    device: Device | Folder | None = None,
    *,
    prices: Prices | None = None,
    simulator: Device | None = None,
    wires: Iterable[Hashable] | None = None,
    args: Sequence[Any] = (),
    kwargs: Mapping[str, Any] | None = None,
    method: str | Callable[..., Any] = "adaptive",
    progress: bool | None = None,
    **options: Any,
) -> Rehearsal:
    """Run a call on a simulator, and count what it would be billed on `device`.

    Nothing is submitted to a paid device: only its limits are read. The real run differs by
    chance and by its noise, so bound it with `max_shots` or `max_price`.

    Args:
        method: The call to rehearse: "verify", "check_sparsity" or "estimate_entries", or the
            function itself. Or else any `method` of `learn`.
        prices: The provider's `Prices`.
        simulator: Where to rehearse. By default `device` if it is a local simulator, or else
            lightning.qubit up to 26 wires and sparse.qubit beyond. One that is not known to be
            local is passed over, with a warning.

    Returns:
        A `Rehearsal`.

    The other arguments are those of the call, without `journal`.
    """
    _refuse("rehearse", "journal", options)
    method = _learner_behind(method)
    billing = _take_billing(options, method) | {"prices": prices}
    learner = Method(method, options, ("simulator", *_OWN_OPTIONS))
    call = Call(circuit, args, kwargs, device, wires, billing)
    return in_rehearsal(learner, call, simulator, progress)


def _learner_behind(method: str | Callable[..., Any]) -> str | Callable[..., Any]:
    """The learner that a call of this module runs, if `method` is one or its name."""
    calls: dict[Callable[..., Any], str] = {
        learn: "adaptive",
        verify: "verification",
        check_sparsity: "sparsity_test",
        estimate_entries: "selected_entries",
    }
    name = method if isinstance(method, str) else None
    return next((v for call, v in calls.items() if call is method or call.__name__ == name), method)


def _take_billing(options: dict[str, Any], method: object) -> dict[str, Any]:
    names = list(keywords.Billing.__annotations__)
    if callable(method) and "wait" in inspect.signature(method).parameters:
        names.remove("wait")  # a user's learner that has an option of this name keeps it
    return {name: options.pop(name) for name in names if name in options}


def _refuse(function: str, option: str, options: Mapping[str, Any]) -> None:
    if option in options:
        raise InvalidType(f"{function} has no option {option!r}. That one belongs to ps.learn.")
