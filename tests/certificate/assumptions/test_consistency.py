"""Data that no one state gives is never certified, and the reason names the cause."""

from itertools import product

import numpy as np
import pytest
from scipy.special import kl_div
from scipy.stats import multinomial

import pl_sparse as ps
from pl_sparse.certificate.assumptions.consistency import deviance_limit, why_no_bound
from pl_sparse.certificate.estimators.readout import Readout
from pl_sparse.certificate.implied.claims import Claim, strongest
from pl_sparse.certificate.voiding import NoState
from pl_sparse.core.records import Records

from ... import recorded_data as ex
from ..holdout.test_coverage import counted

AXES = np.vstack([np.eye(3), -np.eye(3)])


def refusal(records, **options):
    result = ps.fit(records, seed=1, **options)
    assert result.error_bound == 2
    assert (result.leakage.low, result.leakage.high) == (0, 1)
    assert (result.fidelity.low, result.fidelity.high) == (0, 1)
    return result.reason.lower()


def parity(n, odd, shots=400):
    """Even counts of all the outcomes of one parity."""
    return {f"{x:0{n}b}": shots for x in range(2**n) if x.bit_count() % 2 == odd}


@pytest.mark.parametrize(
    "records",
    [
        {basis: {"0": 500} for basis in "XYZ"},
        {basis: {"0": 480, "1": 20} for basis in "XZ"},
        {basis * 30: {"0" * 30: 490, "1" * 30: 10} for basis in "XZ"},
        {basis * 2: parity(2, 0) for basis in "XYZ"},
        {basis: parity(3, 0) for basis in ("XXX", "XYY", "YXY", "YYX")},
        # Every few qubits look lawful, but all the weight on one string leaves no coherence.
        {"Z" * 8: {"0" * 8: 5000, "1" * 8: 500}, "X" * 8: parity(8, 0, 40)},
        [(AXES[:1], {"0": 500, "1": 500}), (AXES[1:2], {"0": 500, "1": 500})]
        + [([[0.6, 0.8, 0]], {"0": 800, "1": 200})],
    ],
)
def test_impossible_counts(records):
    reason = refusal(records)
    assert reason.startswith("no state gives") and "drift" not in reason


@pytest.mark.parametrize("by_axis", [True, False])
def test_photon_counts_taken_one_projector_at_a_time(by_axis):
    rho, rng = 0.9 * ex.ghz(2).to_dense() + 0.025 * np.eye(4), np.random.default_rng(0)
    records = [
        (axes * (1 - 2.0 * bits[:, None]), {"00": count}) if by_axis else (axes, {(*bits,): count})
        for axes, outcomes, counts in counted(
            rho, ex.pauli_settings(2), 3000, np.zeros((2, 2)), rng
        )
        for bits, count in zip(outcomes, counts, strict=True)
    ]
    assert "one projector at a time" in refusal(records)


def test_a_source_that_moved_gives_its_estimate_and_no_bound():
    rng, settings = np.random.default_rng(0), ex.pauli_settings(2)
    records = ex.measure(ex.ghz(2), settings, 2000, rng)
    assert "drift" not in ps.fit(records, seed=1).reason
    records[6:7] = ex.measure(ex.pure(["00", "11"], [1, 0.6]), settings[6:7], 2000, rng)
    assert refusal(records).startswith("the data show drift: qubit 0")
    assert ps.fit(records, seed=1).state.distance(ex.ghz(2)) < 0.3


def test_the_wrong_bit_order_is_named():
    rng = np.random.default_rng(0)
    records = ex.measure(ex.pure(["00", "01"], [1, 1]), ex.pauli_settings(2), 300, rng)
    assert "bit_order" in refusal([(axes, bits[:, ::-1]) for axes, bits in records])


def misread_ghz(n, rng):
    truth = ex.ghz(n)
    settings = ex.parity_settings(truth.basis, np.arange(n + 1) * np.pi / (n + 1))
    settings = ex.pauli_settings(n) if n < 4 else settings
    return truth, ex.measure(truth, settings, 6000, rng, flips=(0.03, 0.03))


@pytest.mark.parametrize("n", [2, 7])
def test_overstated_readout_rates(n):
    truth, records = misread_ghz(n, np.random.default_rng(n))
    reason = refusal(records, readout=np.full((n, 2), 0.045))
    assert "readout rates" in reason and "drift" not in reason
    right, over = (ps.fit(records, readout=np.full((n, 2), r), seed=1) for r in (0.03, 0.032))
    assert right.state.distance(truth) <= right.error_bound < 0.5
    assert over.error_bound > 0.7 * right.error_bound and over.fidelity.low < 0.999


def test_negative_weight_on_one_qubit_does_not_hide_a_leak_on_another():
    truth = ps.SparseState(None, ["0" * 7, "0" * 6 + "1"], np.diag([0.98, 0.02]))
    records = ex.measure(truth, [truth.basis.axes], 50_000, np.random.default_rng(0), (0.03, 0.03))
    rates = np.full((7, 2), 0.03)
    assert ps.fit(records, readout=rates, sparsity=1, seed=1).leakage.low > 0.01
    rates[0] = 0.048
    assert "readout rates" in refusal(records, readout=rates, sparsity=1)


def test_an_estimate_past_a_limit_earns_nothing():
    def least_fidelity(ones):
        counts = {"Z": {"0": 1000 - ones, "1": ones}, "X": {"0": 500, "1": 500}}
        return ps.verify_records(counts, target={"0": 1}, readout=[[0.1, 0.1]]).fidelity.low

    assert 0.95 < least_fidelity(80) < least_fidelity(100) + 0.004


def test_claims_that_clash_or_are_not_numbers_prove_nothing():
    state = ex.ghz(2)
    with pytest.raises(NoState):
        strongest(state, [Claim(state, fidelity=(0.99, 1)), Claim(state, leakage=(0.1, 1))])
    for place in range(5):
        figures = np.array([2.0, 0, 1, 0, 1])
        figures[place] = np.nan
        claim = Claim(ex.ghz(2, 0.1), figures[0], tuple(figures[1:3]), tuple(figures[3:]))
        assert strongest(state, [claim]) == Claim(state)


@pytest.mark.parametrize("shots", [1, 3, 12])
@pytest.mark.parametrize("chances", [(0.2, 0.3, 0.5), (0.01, 0.09, 0.9)])
def test_the_deviance_limit_holds_at_few_shots(shots, chances):
    tables = np.array([c for c in product(range(shots + 1), repeat=3) if sum(c) == shots])
    deviances = kl_div(tables, shots * np.array(chances)).sum(1)
    weights = multinomial.pmf(tables, shots, chances)
    for bet in (0.2, 0.6, 0.95):
        assert weights @ np.exp(bet * deviances) <= (1 - bet) ** -2
    assert weights @ (deviances > deviance_limit(2, 0.1)) <= 0.1


@pytest.mark.parametrize("shots", [1, 50, 10**12])
def test_honest_data_raise_no_alarm(shots):
    rng = np.random.default_rng(shots)
    for n, rank in product((1, 2, 3), (1, 2)):
        rho, rates = ex.mixed(ex.all_strings(n), rank, rng).to_dense(), rng.uniform(0, 0.2, (n, 2))
        settings = AXES[rng.integers(6, size=(30, n))]
        records = Records(counted(rho, settings, shots, rates, rng), [None] * 30)
        assert not why_no_bound(records, Readout(rates))
