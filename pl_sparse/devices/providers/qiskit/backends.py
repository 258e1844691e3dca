"""Qiskit backends: their options, noise and layout.

The plugin transpiles each circuit alone, so each may land on other qubits, and a calibration then
describes qubits that the state was never read on. Here the layout is chosen once. Only the gates
up to the last entangling one are routed; the rest, and every calibration, are placed by hand on
the qubits where routing left the wires.
"""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import asdict, is_dataclass
from typing import Any

from pennylane.devices import Device
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from ....core.checks import quote
from ....core.errors import InvalidValue
from ....readers.sources import is_a
from ...jobs.meter import Limits
from ..base import Provider, QueuedProvider, sampled_wires

_SIMULATOR_PACKAGES = ("qiskit_aer.", "qiskit.providers.", "qiskit_ibm_runtime.fake_provider.")
_MAX_SHOTS_PER_JOB = 10_000_000  # IBM's limit on the executions in a sampler job
_REWIRING_PACKAGES = ("qiskit_braket_provider.",)  # they publish a coupling map, and ignore it


class _OnBackend(Provider):
    def __init__(self, device: Device) -> None:
        super().__init__(device)
        self._backend = self.device.backend
        self._compile_backend = self.device.compile_backend or self._backend
        self._is_version_2 = False  # whether `noise` answers as journals up to version 2 did
        given = getattr(device, "run_args", None) or getattr(device, "_kwargs", {})
        seeds = [getattr(self._backend.options, "seed_simulator", None)]
        for seed in [*_values_of(given, "seed_simulator"), *seeds]:
            if seed is not None:
                raise InvalidValue(
                    f"With seed_simulator={quote(seed)}, {self._backend.name} repeats its samples "
                    "on every call, which would void the certificate. Create the device without "
                    "seed_simulator."
                )
        self._keep_given_noise()

    def _keep_given_noise(self) -> None:
        """On first use, a fake backend would replace the user's noise model by its own."""
        backend, model = self._backend, getattr(self._backend.options, "noise_model", None)
        is_fake = model and hasattr(backend, "_setup_sim")
        if is_fake and not any(getattr(backend, name, None) for name in ("sim", "_sim")):
            backend._setup_sim()
            backend.set_options(noise_model=model)

    def takes_any_axis(self) -> bool:
        asked = getattr(self.device, "run_args", {}).get("method")
        return "stabilizer" not in (asked, getattr(self._backend.options, "method", None))

    def hardware(self) -> str | None:
        return str(self._backend.name)

    def noise(self) -> dict[str, Any]:
        model = getattr(self._backend.options, "noise_model", None)
        is_own = model and not self._is_version_2 and self._is_own(model)
        return {"noise model": None if is_own else _noise_errors(model)}

    def as_formerly_known(self) -> Provider:
        former = copy(self)
        former._is_version_2 = True
        return former

    def _is_own(self, model: Any) -> bool:
        """Whether it is the model that a fake backend builds on first use, and then keeps."""
        if not hasattr(self._backend, "_setup_sim"):
            return False
        twin = copy(self._backend)
        twin._options = copy(self._backend.options)
        twin._setup_sim()
        return _noise_errors(twin.options.noise_model, as_json=True) == _noise_errors(
            model, as_json=True
        )

    def _is_simulated(self) -> bool:
        return type(self._backend).run.__module__.startswith(_SIMULATOR_PACKAGES)

    def _service_layout(self) -> str:
        """Why the backend may not run a circuit on the qubits that it names; or nothing.

        A backend that states which qubits are linked leaves placing to its caller. One on which all
        are, or that does not say, leaves it to its service.
        """
        backend, links = self._backend, self._backend.coupling_map
        if is_ibm_backend(backend) or self._is_simulated():
            return ""
        pairs = {frozenset(link) for link in links.get_edges()} if links else set()
        is_constrained = 0 < len(pairs) < backend.num_qubits * (backend.num_qubits - 1) // 2
        if is_constrained and not type(backend).__module__.startswith(_REWIRING_PACKAGES):
            return ""
        return (
            f"the service behind {backend.name} may place each circuit on other qubits; pass the "
            "rates as readout="
        )


class LegacyPlugin(_OnBackend):
    """qiskit.aer and qiskit.basicsim, which also accept a backend of any other kind."""

    def __init__(self, device: Device) -> None:
        super().__init__(device)
        self.is_local = type(self._backend).__module__.startswith(_SIMULATOR_PACKAGES)

    def hardware(self) -> str | None:
        is_plain = self.is_local and self._backend.coupling_map is None
        return None if is_plain else super().hardware()

    def loose_layout(self) -> str:
        options = self.device.transpile_args
        has_map = options.get("coupling_map") or self._compile_backend.coupling_map
        if not has_map or options.get("initial_layout") is not None:
            return self._service_layout()
        return self._service_layout() or (
            f"{self.name} may place each circuit on other qubits of {self._backend.name}; create "
            "the device with initial_layout, or use qiskit.remote"
        )


class Runtime(_OnBackend, QueuedProvider):
    """qiskit.remote, up to the circuits that are sent."""

    task_noun = "Qiskit job"

    def __init__(self, device: Device) -> None:
        super().__init__(device)
        self.name = "qiskit.remote"
        self.named_in_version_1 = device.name.lower().startswith(("qiskit", "remote"))
        self._options = _checked_options(self.device._kwargs)
        self._transpile_options = {"seed_transpiler": 0, **self.device._transpile_args}
        self._jobs: dict[str, Any] = {}
        self._layout: dict[str, Any] = {}  # the qubit of each wire, at the "start" and the "end"
        self._routed: tuple[Sequence[Operator], Any, list[int]] | None = None

    def limits(self) -> Limits:
        record = getattr(self._backend, "configuration", lambda: None)()
        return Limits(max_shots_per_job=_MAX_SHOTS_PER_JOB, equal_shots=True).tightened(
            max_shots_per_circuit=getattr(record, "max_shots", None) or None,
            max_circuits_per_job=self._backend.max_circuits or None,
        )

    def placement(self, recorded: Any = None) -> dict[str, Any]:
        # The transpiler follows the day's error rates, so a resumed run must not ask it again.
        is_pinned = self._transpile_options.get("initial_layout") is not None
        if not self._layout and not is_pinned and self._is_layout(recorded):
            self._layout = recorded
        if not self._layout:
            whole = self._translated(self._probe.operations)
            whole.measure_all()  # so that the choice weighs readout errors
            chosen = self._transpiled(whole).layout
            self._layout = {"start": chosen and chosen.initial_index_layout(filter_ancillas=True)}
            self._layout["end"] = self._route(_split_at_last_entangler(self._probe)[0])[1]
        return self._layout

    def noise(self) -> dict[str, Any]:
        given = self._options.simulator.noise_model
        if given and not self._is_version_2:
            return {"noise model": _noise_errors(given)}
        return super().noise()

    def dependent_shots(self) -> str:
        given = self.device._kwargs
        if True in (*_values_of(given, "enable_gates"), *_values_of(given, "enable_measure")):
            return (
                "twirling runs many shots on each random variant of a circuit, so they are not "
                "independent; create the device without twirling"
            )
        if False in _values_of(given, "init_qubits"):
            return "with init_qubits=False each shot starts from the last one; remove that option"
        return ""

    def loose_layout(self) -> str:
        return self._service_layout()

    def _placed(self, tape: QuantumScript) -> Any:
        """The tape as a circuit on the backend's qubits. Bit i holds its i-th sampled wire."""
        from qiskit import QuantumCircuit

        entangling, rest = _split_at_last_entangler(tape)
        layout = self.placement()
        body, qubits = self._route(entangling or _split_at_last_entangler(self._probe)[0])
        if qubits != layout["end"]:
            self.doubt = (
                "routing left the wires on other qubits in some circuits than in others; remove "
                "transforms that vary the circuit's entangling gates"
            )
        width, has_layout = body.num_qubits, layout["start"] is not None
        read = [qubits[index] for index in self.device.wires.indices(sampled_wires(tape))]
        ending = QuantumCircuit(width, len(read)).compose(self._translated(rest), qubits)
        ending.measure(read, range(len(read)))
        ending = self._transpiled(ending, initial_layout=list(range(width)) if has_layout else None)
        return ending.compose(body, front=True) if entangling else ending

    def _route(self, gates: Sequence[Operator]) -> tuple[Any, list[int]]:
        """The routed gates, and the qubit on which each of the device's wires ends."""
        if self._routed is None or self._routed[0] != gates:
            body = self._transpiled(self._translated(gates), initial_layout=self._layout["start"])
            ends = body.layout.final_index_layout() if body.layout else range(body.num_qubits)
            self._routed = (gates, body, list(ends))
        return self._routed[1:]

    def _translated(self, gates: Sequence[Operator]) -> Any:
        from pennylane_qiskit.converter import circuit_to_qiskit

        places = {wire: index for index, wire in enumerate(self.device.wires)}
        tape = QuantumScript([gate.map_wires(places) for gate in gates])
        return circuit_to_qiskit(tape, len(places), measure=False)

    def _transpiled(self, circuit: Any, **options: Any) -> Any:
        from qiskit import transpile

        return transpile(circuit, self._compile_backend, **self._transpile_options | options)

    def _is_layout(self, value: Any) -> bool:
        def is_placement(qubits: Any) -> bool:
            known = range(self._compile_backend.num_qubits)
            is_listed = isinstance(qubits, list) and all(qubit in known for qubit in qubits)
            return is_listed and len(set(qubits)) == len(qubits) == len(self.device.wires)

        return isinstance(value, dict) and all(is_placement(value.get(k)) for k in ("start", "end"))


def is_ibm_backend(backend: object) -> bool:
    return is_a(backend, "qiskit_ibm_runtime", "IBMBackend")


def _noise_errors(model: Any, as_json: bool = False) -> Any:
    """A noise model's errors without their ids, which are random."""
    if not model:
        return None
    listed = model if isinstance(model, dict) else model.to_dict(as_json)
    return [{**error, "id": None} for error in listed["errors"]]


def _as_dict(options: Any) -> Any:
    return asdict(options) if is_dataclass(options) and not isinstance(options, type) else options


def _values_of(options: Any, name: str) -> Iterator[Any]:
    """The values given for an option at any depth: `experimental` can override the others."""
    if isinstance(options := _as_dict(options), Mapping):
        for key, value in options.items():
            if key != name:
                yield from _values_of(value, name)
            elif type(value).__name__ != "UnsetType":
                yield value


def _checked_options(given: dict[str, Any]) -> Any:
    """The sampler's options. The plugin also takes the estimator's, and checks none of them."""
    from qiskit_ibm_runtime.options import SamplerOptions

    options = SamplerOptions()
    for name, value in given.items():
        try:
            options.update(**{name: _as_dict(value)})
        except (AttributeError, TypeError, ValueError) as error:
            hint = ' For readout errors, pass readout="calibrate".' * name.startswith("resilience")
            raise InvalidValue(
                f"pl_sparse needs raw shots, so it uses Qiskit's sampler, which does not accept "
                f"{name}={quote(value)}. Create the device without it.{hint}"
            ) from error
    for kind in _values_of(given, "meas_type"):
        if kind != "classified":
            raise InvalidValue(
                f"With meas_type={quote(kind)}, the sampler returns signals and not bits. Create "
                "the device without meas_type."
            )
    return options


def _split_at_last_entangler(tape: QuantumScript) -> tuple[list[Operator], list[Operator]]:
    """The gates up to the last one on several wires, and those after it."""
    gates = tape.operations
    cut = max((place for place, gate in enumerate(gates, 1) if len(gate.wires) > 1), default=0)
    return gates[:cut], gates[cut:]
