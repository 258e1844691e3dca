"""What a first reader of a printout must not get wrong."""

import numpy as np
import pennylane as qml
import pytest

import pl_sparse as ps

BELL = {"00": 1, "11": 1}
BELL_COUNTS = {"ZZ": {"00": 500, "11": 500}, "XX": {"00": 500, "11": 500}}


def row(result, label):
    """The text beside `label`, with the lines that continue it."""
    rows = str(result).replace("\n" + " " * 16, " ").splitlines()[1:]
    return next((line[16:] for line in rows if line[2:16].strip() == label), None)


def grover():
    for wire in range(5):
        qml.Hadamard(wire)
    for _ in range(4):
        qml.FlipSign([1, 0, 1, 1, 0], range(5))
        qml.GroverOperator(range(5))


def test_a_grover_state_is_shown_by_its_answer():
    result = ps.verify(grover, precision=0.1, seed=1)
    assert row(result, "target").endswith("in the computational basis")
    assert f"(target {np.sin(9 * np.arcsin(32**-0.5)) ** 2:.4f}" in row(result, "populations")
    assert row(result, "populations").startswith("10110")


def test_strings_of_another_basis_are_not_passed_off_as_outcomes():
    result = ps.verify_records({"XZ": {"01": 100}}, target=[0, 1, 0, 1])
    assert row(result, "target") == "1 string, in basis XZ"
    assert "not outcomes in the computational one" in row(result, "populations")
    assert row(result, "outcomes").endswith("01  0.5000 11  0.5000")


def test_a_target_shows_its_phases():
    result = ps.verify_records(BELL_COUNTS, target={"00": 1, "11": np.exp(0.7j)})
    assert "phase +0.70 rad" in row(result, "populations")
    assert "equal phases" in row(ps.verify_records(BELL_COUNTS, target=BELL), "target")


def test_one_qubit_has_no_word_of_entanglement():
    result = ps.verify_records({"Z": {"0": 100}}, target={"0": 1})
    assert str(result).startswith("Verification on 1 qubit: fidelity 0.9")
    assert "entangle" not in str(result)


@pytest.mark.parametrize(
    ("target", "options", "cause"),
    [
        ({"000": 1, "110": 1}, {}, "leave its idle wires out"),
        ({"000": 1, "111": 1}, {"axis_error": 0.5}, "axis_error allow too much"),
        ({"000": 1, "110": 1, "001": 1, "111": 1}, {}, "a product across some cut"),
    ],
)
def test_a_threshold_that_nothing_could_pass_is_explained(target, options, cause):
    counts = {"ZZZ": dict.fromkeys(target, 300), "XXX": {"000": 150, "110": 150}}
    result = ps.verify_records(counts, target=target, bit_order="pennylane", **options)
    assert "entangle" not in str(result).splitlines()[0]
    assert row(result, "entanglement").startswith("cannot be shown")
    assert cause in row(result, "entanglement")


def test_a_learned_noisy_state_says_what_its_numbers_are_of():
    counts = {"ZZ": {"00": 450, "01": 50, "10": 50, "11": 450}, "XX": {"00": 500, "11": 500}}
    result = ps.fit(counts, sparsity=4, seed=1)
    assert "not with a target" in row(result, "fidelity")
    assert "ps.expval(result, H) bounds the device's own mean" in row(result, "note")
