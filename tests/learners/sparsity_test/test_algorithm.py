"""The sparsity test: its verdicts, and the evidence behind a "no"."""

from functools import reduce

import numpy as np
import pennylane as qml
import pytest

import pl_sparse as ps
from pl_sparse.certificate.estimators.readout import Readout
from pl_sparse.certificate.sparsity.marginals import marginal, tiled_paulis
from pl_sparse.certificate.sparsity.sparse_overlap import fidelity_ceiling, population_limits
from pl_sparse.learners.pauli_moments.bitstrings import read_strings
from pl_sparse.learners.pauli_moments.trial import Trial
from pl_sparse.learners.shared.experiment import Experiment
from pl_sparse.learners.shared.options import checked_options
from pl_sparse.learners.sparsity_test.refutation import refute
from pl_sparse.search.basis.fewest_entries import best_turns, weight_beyond

from ...core.states.examples import dense, random_state
from .. import sparse_families as families

RATES = np.array([[0.01, 0.08], [0.06, 0.0], [0.02, 0.02], [0.0, 0.05]])


def judged(truth, *args, **options):
    return families.learned("sparsity_test", truth, *args, **options)


def test_yes_comes_with_a_certified_state():
    result = judged(families.dicke(4, 1))
    assert (result.verdict, result.certified) == ("yes", True)


def test_a_state_near_a_sparse_one_gets_yes():
    assert judged(families.ghz(5, (1, 0.02)), sparsity=1).verdict == "yes"


@pytest.mark.parametrize(
    ("truth", "sparsity", "kind"),
    [
        (families.ghz(6), 3, "by entanglement"),
        (families.dicke(4, 1), 4, "by entanglement"),
        (families.mixed(families.all_strings(3), np.eye(8)), 5, "by a spectrum"),
        (families.dicke(5, 1), 16, "no proof"),
    ],
)
def test_no_names_its_evidence(truth, sparsity, kind):
    result = judged(truth, sparsity=sparsity)
    assert (result.verdict, result.certified) == ("no", False)
    assert kind in result.reason


@pytest.mark.parametrize(
    "options", [{"max_shots": 1}, {"max_shots": 900}, {"max_circuits": 9}, {"certify": False}]
)
def test_a_run_cut_short_is_inconclusive(options):
    result = judged(families.dicke(4, 1), **options)
    assert result.verdict == "inconclusive"
    assert next(iter(options)) in result.reason


@pytest.mark.parametrize(
    "truth",
    [
        families.ghz(3, (1, 0.2j)),
        families.dicke(4, 2),
        families.parity_mixture(3),
        families.x_state(),
    ],
    ids=["lopsided", "dicke", "parity", "x state"],
)
def test_a_sparse_state_is_not_refuted_even_if_the_learner_missed_its_basis(truth):
    n = len(truth.basis)
    defaults = dict.fromkeys(["max_shots", "max_circuits", "readout"])
    options = checked_options(
        n, epsilon=0.3, delta=0.05, sparsity=truth.sparsity, seed=0, **defaults
    )
    in_z = ps.SparseState(None, families.all_strings(n), dense(truth))

    def learner():
        experiment = Experiment(ps.learners.sparsity_test, options, {})
        (rows,) = yield from experiment.measure(in_z.basis.axes[None], 4000, "bitstring test")
        strings = read_strings(rows, experiment.readout)
        trial = Trial("entries", in_z, in_z, strings, in_z.basis.unitaries, 0.0, 1.0)
        return [(yield from refute(experiment, trial))]

    assert ps.run(learner(), families.sampler(truth), progress=False) == [""]


@pytest.mark.parametrize("rates", [None, RATES], ids=["clean", "readout"])
def test_a_marginal_is_within_its_margins_of_the_partial_trace(rates):
    truth, qubits = random_state(4, 3, 2, np.random.default_rng(3)), np.array([3, 0])
    paulis = tiled_paulis(np.array([2, 1, 1, 0]))
    requests = [ps.MeasurementRequest(axes, 4000) for axes in np.eye(3)[paulis]]
    replies = families.sampler(truth, rates=rates)(requests)
    estimate = marginal(paulis, replies, qubits, Readout(RATES * (rates is not None)))
    exact = qml.math.reduce_dm(dense(truth), qubits.tolist())
    assert np.linalg.norm(estimate.matrix - exact) < estimate.frobenius_margin(0.05) < 0.06
    assert estimate.weight_past_rank(3) < estimate.projector_margin(3, 0.05)
    assert marginal(paulis, [reply[:0] for reply in replies], qubits, estimate.readout) is None


@pytest.mark.parametrize("seed", range(3))
def test_population_limits_hold_in_the_sparse_basis_when_given_another(seed):
    rng = np.random.default_rng(seed)
    truth = random_state(3 + seed, 3 + seed, 1, rng)
    in_z = ps.SparseState(None, families.all_strings(3 + seed), dense(truth))
    ket = np.linalg.eigh(in_z.matrix)[1][:, -1]
    reached = np.cumsum(np.sort(truth.matrix.diagonal().real)[::-1])
    assert (population_limits(in_z.support, ket, rng)[: len(reached)] >= reached - 1e-9).all()


def test_the_ceiling_of_a_lopsided_pair_is_its_larger_weight():
    support, ket = np.array([[0, 0], [1, 1]], np.uint8), np.sqrt([0.8, 0.2]) * [1, 1j]
    ceilings = [fidelity_ceiling(support, ket, s, np.random.default_rng(0)) for s in (3, 4, 12)]
    assert ceilings == pytest.approx([0.8, 1, 1])


def test_the_entry_search_finds_a_hidden_pattern():
    rho = dense(families.x_state())
    turns, residual = best_turns(rho, 2, 6, np.random.default_rng(0))
    change = reduce(np.kron, turns)
    assert weight_beyond(rho, 6) > 0.05
    assert max(residual, weight_beyond(change.conj().T @ rho @ change, 6)) < 1e-3


def test_a_journal_replays_to_the_same_verdict(tmp_path):
    def run(sampler):
        learner = ps.learners.sparsity_test(3, sparsity=2, epsilon=0.3)
        return ps.run(learner, sampler, journal=tmp_path / "run", progress=False)

    first = run(families.sampler(families.ghz(3)))
    second = run(lambda requests: pytest.fail("A finished journal needs no shots."))
    assert (second.verdict, second.reason, second.cost) == ("no", first.reason, first.cost)
