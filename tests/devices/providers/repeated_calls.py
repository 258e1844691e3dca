"""Repeats calls with wait=False, each in a process of its own, and prints what each one did.

The libraries are imported once, and each call is forked from that clean state. Only files pass from
one call to the next: the journal, its list of tasks, and the pickled stand-in.
"""

import json
import os
import pickle
import socket
import sys
import traceback
from pathlib import Path
from unittest.mock import patch

from ...conftest import _refuse  # importing it also sets dummy keys

socket.socket.connect = socket.socket.connect_ex = socket.socket.sendto = _refuse
socket.getaddrinfo = socket.gethostbyname = _refuse

import pennylane as qml  # noqa: E402

import pl_sparse as ps  # noqa: E402

from ..examples import density, trace_norm  # noqa: E402
from . import braket_stand_in, ibm_stand_in, ionq_stand_in  # noqa: E402

SERVICES = {
    "braket": braket_stand_in.StandIn(
        program_sets={"maximumExecutables": 100, "maximumTotalShots": 10**5}
    ),
    "ibm": ibm_stand_in.StandIn(),
    "ionq": ionq_stand_in.StandIn(),
}
SHARED = {"delta": 1e-6, "max_shots": 30_000, "wait": False}
CALLS = {
    "verify": (ps.verify, {"precision": 0.15}),
    "learn": (ps.learn, {"method": "known_basis", "epsilon": 0.9}),
}
OWN = {"braket verify": {"readout": "calibrate"}, "ibm learn": {"readout": "calibrate", "seed": 1}}


def circuit():
    qml.RY(1.1, 1)
    qml.CNOT([1, 0])
    qml.X(0)
    qml.S(1)


def call(provider, door, folder, ended):
    """The provider has run its first `ended` tasks."""
    stored = folder / "service"
    service = pickle.loads(stored.read_bytes()) if stored.exists() else SERVICES[provider]
    service.fates = dict.fromkeys(
        range(ended, 500), "RUNNING" if provider == "braket" else "queued"
    )
    options = {"disable_qubit_rewiring": True} if provider == "braket" else {}
    if provider == "braket":
        target = "botocore.client.BaseClient._make_api_call"
        patch(target, lambda _, *request: service.answer(*request)).start()
    elif provider == "ionq":
        patch.multiple("requests", post=service.post, get=service.get).start()
    function, own = CALLS[door]
    own = own | SHARED | OWN.get(f"{provider} {door}", {})
    try:
        result = function(circuit, service.device(2, **options), journal=folder / "run", **own)
        report = {"cost": [result.cost.shots, result.cost.rounds], "billed tasks": result.tasks}
        report["fidelity"] = result.fidelity
        if door == "learn":
            error = trace_norm(result.state.to_dense() - density(circuit, [0, 1]))
            report |= {"error": error, "bound": result.error_bound}
    except ps.Pending as pending:
        report = {"pending": pending.tasks}
    stored.write_bytes(pickle.dumps(service))
    if provider == "braket":
        return report | {"tasks": len(service.tasks), "shots": service.billed_shots}
    return report | {"tasks": len(service.jobs), "shots": service.shots}


def in_new_process(provider, door, folder, ended):
    if not os.fork():
        try:
            (folder / "report").write_text(json.dumps(call(provider, door, folder, ended)))
        except BaseException:
            traceback.print_exc()
            os._exit(1)
        os._exit(0)
    if os.wait()[1]:
        sys.exit(f"{provider} {door} failed")
    return json.loads((folder / "report").read_text())


def repeated(provider, door, folder):
    folder.mkdir()
    reports = [in_new_process(provider, door, folder, 0) for _ in range(2)]
    while "pending" in reports[-1] and len(reports) < 30:
        reports.append(in_new_process(provider, door, folder, reports[-1]["tasks"]))
    return reports


if __name__ == "__main__":
    root = Path(sys.argv[1])
    for module in ("braket.pennylane_plugin", "pennylane_ionq", "pennylane_qiskit"):
        __import__(module)
    runs = {f"{p} {d}": repeated(p, d, root / f"{p}-{d}") for p in SERVICES for d in CALLS}
    (root / "runs").write_text(json.dumps(runs))
