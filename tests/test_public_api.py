"""Every name and argument here is promised for good. Add to these tables; never change them."""

import dataclasses
import inspect

import pytest

import pl_sparse as ps

BUDGET = "max_shots=None, max_circuits=None, certify=True, readout=None, seed=None"
SPARSITY_LAST = f"epsilon=0.1, delta=0.05, sparsity=None, {BUDGET}"
SPARSITY_FIRST = f"sparsity=None, epsilon=0.1, delta=0.05, {BUDGET}"
CIRCUIT = "wires=None, args=(), kwargs=None"
LIMITS = (
    "max_price=None, min_shots_per_circuit=None, max_shots_per_circuit=None, "
    "max_circuits_per_job=None, max_shots_per_job=None, wait=True"
)
BILLING = f"prices=None, {LIMITS}"
SHARED = f"epsilon=0.1, delta=0.05, {BUDGET}"
OWN = "sparsity=None, basis=None, bases=None, entries=None"
TOLERANCES = "readout_tolerance=0.1, axis_error=0.0"
SPENDING = "max_shots=None, max_circuits=None, readout=None, seed=None"

SIGNATURES = {
    "learn": f"circuit, device=None, *, {CIRCUIT}, method='adaptive', journal=None, "
    f"progress=None, {BILLING}, {SHARED}, {OWN}, **options",
    "check_sparsity": f"circuit, device=None, *, sparsity, {CIRCUIT}, progress=None, {BILLING}, "
    f"{SHARED}, journal=None, **options",
    "estimate_entries": f"circuit, device=None, *, entries, {CIRCUIT}, progress=None, {BILLING}, "
    f"{SHARED}, journal=None, basis=None, **options",
    "rehearse": f"circuit, device=None, *, prices=None, simulator=None, {CIRCUIT}, "
    f"method='adaptive', progress=None, {LIMITS}, {SHARED}, {OWN}, **options",
    "verify": f"circuit, device=None, *, target=None, precision=0.02, delta=0.05, {TOLERANCES}, "
    "postselect=None, at_least=None, max_rounds=None, up_to=None, "
    f"{CIRCUIT}, progress=None, {BILLING}, {SPENDING}, journal=None, **options",
    "DeviceSampler": f"circuit, device=None, *, {CIRCUIT}, prices=None, max_price=None, "
    "min_shots_per_circuit=None, max_shots_per_circuit=None, max_circuits_per_job=None, "
    "max_shots_per_job=None, wait=True",
    "Folder": "path, *, bit_order",
    "Pending": "message, tasks=(), path=None",
    "Prices": "*, per_shot, per_task=0.0",
    "run": "learner, sampler, *, journal=None, progress=None",
    "MeasurementRequest": "axes, shots",
    "paper_budget": "method, n, *, sparsity, epsilon=0.1, delta=0.05",
    "fit": "records, *, sparsity=None, epsilon=0.1, delta=0.05, readout=None, "
    "bit_order=None, wires=None, qubits=None, seed=None",
    "verify_records": "records, *, target, delta=0.05, readout=None, bit_order=None, "
    f"wires=None, qubits=None, {TOLERANCES}, up_to=None, postselect=None, at_least=None",
    "load": "path",
    "read_counts": "path, *, bit_order=None, basis_order='pennylane', decimal=None",
    "read_journal": "path, *, skip_damaged=False",
    "Result": "*, error_bound, epsilon, delta, reason, cost, tasks=None, price=None, state, "
    "leakage, fidelity, method, history=()",
    "Result.fidelity_with": "self, target",
    "Result.save": "self, path",
    "Result.to_dict": "self",
    "Interval": "low, best, high",
    "Cost": "shots, circuits, rounds",
    "SparseState": "basis, support, matrix, wires=None",
    "SparseState.distance": "self, other",
    "SparseState.fidelity": "self, other",
    "SparseState.reduce": "self, wires",
    "SparseState.to_dense": "self",
    "ProductBasis": "unitaries",
    "ProductBasis.from_axes": "axes",
    "ProductBasis.from_paulis": "paulis",
    "SparseStatePrep": "state, wires=None",
    "expval": "state, observable",
    "plot": "result, *, panel=None, ax=None",
    "learners.adaptive": f"n, *, {SPARSITY_LAST}",
    "learners.known_basis": f"n, basis=None, *, {SPARSITY_LAST}",
    "learners.pauli_moments": f"n, *, {SPARSITY_FIRST}",
    "learners.tree_merging": f"n, bases=None, *, {SPARSITY_FIRST}",
    "learners.sparsity_test": f"n, *, {SPARSITY_FIRST}",
    "learners.verification": f"n, *, target, precision=0.02, delta=0.05, {SPENDING}, {TOLERANCES}, "
    "postselect=None, at_least=None, max_rounds=None, up_to=None",
    "learners.selected_entries": f"n, entries, basis=None, *, epsilon=0.1, delta=0.05, {BUDGET}",
}

MEMBERS = {
    "Result": "certified cost delta epsilon error_bound fidelity fidelity_with history leakage "
    "method price "
    "reason save state tasks to_dict",
    "SparseState": "basis distance fidelity matrix reduce sparsity support to_dense wires",
    "ProductBasis": "axes from_axes from_paulis unitaries",
    "MeasurementRequest": "axes shots",
    "DeviceSampler": "device wires",
    "Folder": "",
    "Prices": "per_shot per_task",
}


@pytest.mark.parametrize("name", SIGNATURES)
def test_signature(name):
    target = ps
    for part in name.split("."):
        target = getattr(target, part)
    bare = [p.replace(annotation=p.empty) for p in inspect.signature(target).parameters.values()]
    bare = [p for p in bare if not p.name.startswith("_")]
    assert str(inspect.Signature(bare)) == f"({SIGNATURES[name]})"


@pytest.mark.parametrize("name", MEMBERS)
def test_no_accidental_members(name):
    kind = getattr(ps, name)
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    members = {*dir(kind), *(field.name for field in fields)}
    assert sorted(m for m in members if not m.startswith("_")) == MEMBERS[name].split()


def test_a_verification_and_a_rehearsal_keep_their_attributes():
    learner = ps.learners.verification(1, target={"0": 1}, at_least=0.5)
    result = ps.run(learner, lambda requests: [[[r.axes[0, 2] < 0]] * r.shots for r in requests])
    assert result.passed is True and result.acceptance is None


def test_no_accidental_names():
    assert set(dir(ps)) == {name.split(".")[0] for name in SIGNATURES} | {"SparseError"}
    assert {f"learners.{name}" for name in dir(ps.learners)} == {
        name for name in SIGNATURES if name.startswith("learners.")
    }
