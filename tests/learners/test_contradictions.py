"""Data that contradict the assumptions are never certified, and end the spending."""

import numpy as np
import pytest
from scipy.stats import binom

import pl_sparse as ps
from pl_sparse.certificate.estimators.design import narrow_design
from pl_sparse.certificate.estimators.readout import Readout
from pl_sparse.certificate.sparsity.marginals import Marginal
from pl_sparse.learners.shared.certification import certify
from pl_sparse.learners.shared.conclusion import conclude
from pl_sparse.learners.shared.experiment import Experiment
from pl_sparse.learners.shared.options import checked_options
from pl_sparse.learners.sparsity_test.refutation import _gaps
from pl_sparse.search.planning.forecast import Plan

from .. import dense

N = 4
GHZ = dense.ghz(N)
RATES = np.tile([0.03, 0.04], (N, 1))
PLAIN = {"epsilon": 0.5, "delta": 0.05, "certify": True, "seed": 1} | dict.fromkeys(
    ["max_shots", "max_circuits"]
)
LEARNERS = {
    "adaptive": {"epsilon": 0.25},
    "known_basis": {"epsilon": 0.25},
    "tree_merging": {"epsilon": 0.3, "sparsity": 4},
    "pauli_moments": {"epsilon": 0.3, "sparsity": 4},
    "sparsity_test": {"epsilon": 0.3, "sparsity": 4},
    "selected_entries": {"epsilon": 0.05, "entries": [("0000", "1111")]},
}


class FaultyX(dense.Sampler):
    """Calibration leaves some qubits in 0 that it means to put in 1."""

    def _reply(self, request):
        rows = super()._reply(request)
        if type(request) is not ps.MeasurementRequest and request.axes[0, 2] < 0:
            rows = rows & (self.rng.random(rows.shape) > 0.1)
        return rows


class Moving(dense.Sampler):
    """From the round `start` on, every other setting sees `other`."""

    def __init__(self, rho, other, start):
        super().__init__(rho)
        self.states, self.start, self.served = (rho, other), start, 0

    def _reply(self, request):
        self.served += len(self.rounds) > self.start
        self.rho = self.states[self.served % 2]
        return super()._reply(request)


def run(name, sampler, **options):
    return ps.run(getattr(ps.learners, name)(N, seed=1, **LEARNERS[name] | options), sampler)


def check_void(result, sampler, word):
    assert word in result.reason and ("drift" in result.reason) == (word == "drift")
    assert (result.error_bound, result.certified, result.cost) == (2, False, sampler.cost)
    assert getattr(result, "verdict", "inconclusive") == "inconclusive"
    if isinstance(result, ps.Result):
        assert result.leakage[::2] == result.fidelity[::2] == (0, 1)
        assert {bound for _, bound in result.history} <= {2}


def certifying_rounds(sampler):
    return [index for index, round_ in enumerate(sampler.rounds) if round_.stage == "certificate"]


@pytest.mark.parametrize("name", LEARNERS)
def test_overstated_rates_are_named_and_end_the_run(name):
    sampler = dense.Sampler(GHZ, rates=RATES)
    check_void(run(name, sampler, readout=1.5 * RATES), sampler, "readout")
    assert certifying_rounds(sampler) in ([], [len(sampler.rounds) - 1])


@pytest.mark.parametrize("name", LEARNERS)
def test_a_calibration_with_a_faulty_x_gate_is_named(name):
    sampler = FaultyX(GHZ, rates=RATES)
    result = run(name, sampler, readout="calibrate", max_shots=1_000_000)
    check_void(result, sampler, "readout")
    assert "X gate" in result.reason


@pytest.mark.parametrize("name", LEARNERS)
@pytest.mark.parametrize("start", [0, 1])
def test_a_source_that_moves_is_said_to_drift(name, start):
    sampler = Moving(GHZ, dense.ghz(N, (0.3, 1)), start)
    check_void(run(name, sampler), sampler, "drift")
    assert len(sampler.rounds) <= start + 2


def test_a_run_without_a_certificate_reports_drift_and_keeps_its_budget():
    sampler = Moving(GHZ, dense.ghz(N, (0.3, 1)), 0)
    result = run("adaptive", sampler, certify=False, max_shots=20_000)
    check_void(result, sampler, "drift")
    assert result.cost.shots == 20_000


@pytest.mark.parametrize("later_rates", [RATES, RATES / 2])
def test_a_later_contradiction_voids_an_earlier_attempt(later_rates):
    first = ps.SparseState(None, ["0000", "1111"], dense.projector([0.8, 0.6j]))
    # Other axes for the second, so that only the mitigated weights can give the change away.
    turned = dense.random_unitaries(N, np.random.default_rng(0))
    second = ps.SparseState(ps.ProductBasis(turned), first.support, first.matrix)
    sampler = dense.Sampler(GHZ, rates=RATES)

    def two_attempts():
        experiment = Experiment(two_attempts, checked_options(N, readout=RATES, **PLAIN), {})
        plan = Plan(narrow_design(first.support, experiment.rng), np.full(2, 50_000))
        yield from certify(experiment, first, plan)
        assert experiment.is_certified
        sampler.rho, sampler.rates = second.to_dense(), later_rates
        yield from certify(experiment, second, plan)
        assert experiment.is_certified == bool(experiment.budget.shots_left)
        return conclude(experiment, second)

    result = ps.run(two_attempts(), sampler)
    if later_rates is RATES:
        assert result.certified
    else:
        check_void(result, sampler, "readout")


def test_negative_weights_are_no_evidence_against_sparsity():
    estimate = Marginal(np.diag([0.66, -0.03, -0.03, 0.4]), 10**6, Readout(RATES[:2]))
    gaps, margins, _ = _gaps(
        estimate, 2, {"spectrum": 0.01, "search": 0.01}, np.random.default_rng(0)
    ).T
    assert (gaps < margins).all()
    assert "readout" in estimate.contradiction(0.01)


def test_the_history_holds_for_a_seed_that_samples_grouped_rows_unfairly():
    """With `sparsity=1` the leak is the error. A point from a part of the round may not hide it."""
    rho = dense.ghz(2, (0.95**0.5, 0.05**0.5))
    for seed in range(40):
        learner = ps.learners.known_basis(2, sparsity=1, delta=0.9, seed=seed)
        result = ps.run(learner, dense.Sampler(rho, seed))
        assert min(bound for _, bound in result.history) >= result.error_bound


@pytest.mark.parametrize(("asked", "billed"), [(20, 100), (50, 100), (99, 100), (30, 1000)])
def test_dropping_surplus_rows_keeps_the_proportions_of_grouped_rows(asked, billed):
    def padding(ones):
        rows = (np.arange(billed) >= billed - ones).astype(np.uint8)[:, None]
        return dense.Streaming(lambda requests: [[(0, billed, rows)]])

    def count_ones():
        (rows,) = yield [ps.MeasurementRequest("Z", asked)]
        return len(rows), int(rows.sum())

    for ones in binom.ppf(np.linspace(0.01, 0.99, 9), billed, 0.3).astype(int):
        rows, kept = ps.run(count_ones(), padding(ones))
        assert rows == asked and abs(kept - ones * asked / billed) <= 0.5
