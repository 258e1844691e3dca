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
    *keywords.Circuit.__annotations__,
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
        circuit: A quantum function, a tape, an operator, a QNode, a Qiskit `QuantumCircuit` or
            OpenQASM text. Its terminal measurements are ignored. A QNode keeps its transforms,
            noise model and mid-circuit settings.
        device: Where to run it. By default the QNode's device, or else lightning.qubit. A `Folder`
            stands for a machine that is reached through files.
        wires: The wires to learn, in order. By default the device's, or else the circuit's.
        args: The positional arguments of a quantum function or QNode, or the values of a Qiskit
            circuit's parameters.
        kwargs: Its keyword arguments.
        method: The name of a learner in `ps.learners`, or a function `f(n, **options)` that
            returns a learner of your own.
        journal: A file that keeps every reply. The same call resumes from it, and replays a
            finished run without the device.
        progress: Whether to show a progress bar. By default, in a terminal or a notebook.
        epsilon: The target for the error, in trace norm: twice `qml.math.trace_distance`.
        delta: The chance that the bounds may be wrong.
        max_shots: The most shots to take. A paid device warns without it, or refuses.
        max_circuits: The most circuits to run.
        certify: Whether to spend shots on a bound.
        readout: Error rates, confusion matrices or calibration counts; "calibrate" measures them.
        seed: Fixes the learner's choices, and the default device's samples.
        sparsity: The number of non-zero density-matrix entries, if it is known.
        basis: For "known_basis" and "selected_entries": the product basis.
        bases: For "tree_merging": the candidate axes, or "pauli".
        entries: For "selected_entries": pairs of bitstrings.
        prices: The provider's `Prices`. `DeviceSampler` describes `max_price` and the limits on
            a job.
        wait: False raises `Pending` instead of waiting for a queue. It needs a `journal`, and the
            same call later goes on.
        **options: The options of a learner of your own. It gets only those that the call names.

    Returns:
        What the learner returns: a `Result`, labelled with the wires.

    Raises:
        SparseError: An argument is unusable, or `max_shots` is missing on a remote Braket device.
            Both are raised before any shot.
        Pending: With `wait=False` or a `Folder`, a round's replies have not all come.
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
    """Test whether the state has at most `sparsity` density-matrix entries in some product basis.

    Takes the options of `learn`, except `method`. The result's `verdict` is "yes", "no" or
    "inconclusive".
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
    """Estimate the density-matrix entries <x|rho|y> of any state, for pairs of bitstrings (x, y).

    Takes `basis`, and the options of `learn` except `method`. Character `i` of a bitstring is
    `wires[i]`. The result's `values` are in the order of `entries`.
    """
    _refuse("estimate_entries", "method", options)
    return learn(circuit, device, method="selected_entries", entries=entries, **options)


@spelled_out(keywords.Verify, verification)
def verify(
    circuit: Any, device: Device | Folder | None = None, **options: Unpack[keywords.Verify]
) -> VerificationResult:
    """Bound the fidelity <target|rho|target> of the state rho that a circuit prepares.

    By default it takes one round. It assumes nothing about rho.

    Args:
        target: A pure, sparse state, fixed before the data: a `SparseState`, a ket of length 2ⁿ, a
            dict from bitstrings to amplitudes, or a circuit. By default the circuit's own gates,
            without its channels and without a QNode's noise and transforms.
        precision: Half the width wanted of the interval.
        delta: The chance that the intervals may be wrong.
        readout_tolerance: The share by which each rate in `readout` may be too high. It raises
            `entanglement_threshold`, and data that such rates explain are not voided.
        axis_error: The angle, in radians, by which any measured axis may be off. It raises
            `entanglement_threshold`.
        postselect: The bit that each flag wire must read in Z. The target lives on the other wires.
        at_least: Stop as soon as the fidelity is shown to be above or below this number.
        max_rounds: The rounds allowed; by default the fewest that the other options call for.
            Spare rounds fit the plan to the state at hand, and save shots.
        up_to: "phases" lets the target turn about each qubit's basis axis, and "rotations" by any
            single-qubit gates. They add one and two rounds, which find the turn. Fresh copies then
            verify the turned target, and the result's `correction` undoes the turn.

    The other arguments are those of `learn`. `rehearse(..., method="verification")` gives the bill.

    Returns:
        A result with the intervals `fidelity` and `leakage`, and whether the state is shown to be
        `entangled`. Print or `plot` it to see where the fidelity went.

    Raises:
        SparseError: An argument is unusable, or the target is not pure or not sparse. Both are
            raised before any shot.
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
    """Run `learn` on a simulator, and count what the same call would be billed on `device`.

    Nothing is submitted to a paid device: only its limits are read. The real run differs by
    chance and by its noise, so bound it with `max_shots` or `max_price`.

    Args:
        prices: The provider's `Prices`.
        simulator: Where to rehearse. By default `device` if it is a local simulator, or else
            lightning.qubit up to 26 wires and sparse.qubit beyond. One that is not known to be
            local is passed over, with a warning.

    The other arguments are those of `learn`, without `journal`. With `method="verification"` they
    are those of `verify`.

    Returns:
        A record of `shots`, `circuits`, `rounds`, `tasks`, `price` and the simulated `result`.
    """
    _refuse("rehearse", "journal", options)
    billing = _take_billing(options, method) | {"prices": prices}
    learner = Method(
        verification if method is verify else method, options, ("simulator", *_OWN_OPTIONS)
    )
    call = Call(circuit, args, kwargs, device, wires, billing)
    return in_rehearsal(learner, call, simulator, progress)


def _take_billing(options: dict[str, Any], method: object) -> dict[str, Any]:
    names = list(keywords.Billing.__annotations__)
    if callable(method) and "wait" in inspect.signature(method).parameters:
        names.remove("wait")  # a user's learner that has an option of this name keeps it
    return {name: options.pop(name) for name in names if name in options}


def _refuse(function: str, option: str, options: Mapping[str, Any]) -> None:
    if option in options:
        raise InvalidType(f"{function} has no option {option!r}. That one belongs to ps.learn.")
