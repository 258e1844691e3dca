"""A later release finishes a round of checks or of one column, whose look was never noted."""

import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.certificate.state import attempt
from pl_sparse.learners.resume import stored_run
from pl_sparse.learners.shared import planning
from pl_sparse.learners.shared.experiment import Experiment
from pl_sparse.runtime.journal import code_digest

from ... import dense

TAILED = dense.bits("11000", "01100", "00110", "10010", "00011", "01001")
RUNS = {
    "checks": (dense.ghz(4, (1, 1)), None),
    "column": (
        dense.embedded(TAILED, dense.projector([0.95, 0.2j, -0.15, 0.12, 0.1, 0.1j])),
        np.full((5, 2), 0.0005),
    ),
}


@pytest.mark.parametrize("kind", RUNS)
def test_a_cut_off_certificate_spends_its_delta_and_stays_true(kind, tmp_path, monkeypatch):
    (rho, rates), path, looks = RUNS[kind], tmp_path / "run.journal", []
    n, sampler = len(rho).bit_length() - 1, dense.Sampler(rho, 0, rates)
    worked_out = stored_run.by_stored_round

    def learner():
        return ps.learners.known_basis(n, basis="Z" * n, epsilon=0.2, seed=0, readout=rates)

    def killed(requests):
        if requests.stage == "certificate":
            raise KeyboardInterrupt
        return sampler(requests)

    def watched(*arguments):
        looks.append((arguments[4], *worked_out(*arguments)))
        return looks[-1][1:]

    monkeypatch.setattr(planning, "_MOST_WHOLE_STRINGS", 0)  # or the whole block may be cheaper
    with pytest.raises(KeyboardInterrupt):
        ps.run(learner(), killed, journal=path)
    monkeypatch.setattr(code_digest, "CODE", "a later release")
    monkeypatch.setattr(stored_run, "by_stored_round", watched)
    result = ps.run(learner(), sampler, journal=path)

    ((delta, state, found),) = looks
    assert delta == pytest.approx(0.75 * 0.05)
    assert dense.holds(found, state, rho) and found.leakage.high < 0.02
    assert found.error_bound <= 0.2 and result.error_bound == found.error_bound
    assert result.certified and dense.holds(result, result.state, rho)


def test_a_known_basis_keeps_its_cheap_axes_under_a_later_release(tmp_path, monkeypatch):
    rho, basis = RUNS["column"][0], ps.ProductBasis.from_paulis("ZZZZZ")
    path, allowed = tmp_path / "run.journal", []

    def killed(requests):
        if requests.stage == "refinement":
            raise KeyboardInterrupt
        return dense.Sampler(rho, 0)(requests)

    with pytest.raises(KeyboardInterrupt):
        ps.run(ps.learners.known_basis(5, basis=basis, epsilon=0.4), killed, journal=path)
    monkeypatch.setattr(code_digest, "CODE", "a later release")
    monkeypatch.setattr(Experiment, "allow_any_axis", lambda _, held: allowed.append(held.axes))
    learner = ps.learners.known_basis(5, basis=basis, epsilon=0.4)
    ps.run(learner, dense.Sampler(rho, 1), journal=path)
    np.testing.assert_allclose(allowed, [basis.axes])


def test_a_failed_attempt_is_on_file_before_the_search_goes_on(tmp_path, monkeypatch):
    """Or a later release would test the same shots again, with the same part of delta."""
    rho, path, record = RUNS["checks"][0], tmp_path / "run.journal", Experiment.record
    sampler = dense.Sampler(rho, 0)

    def learner():
        return ps.learners.known_basis(4, epsilon=0.2, seed=0)

    def starved(requests):
        return [
            rows[: 3 if requests.stage == "certificate" else None] for rows in sampler(requests)
        ]

    def killed(*arguments):
        record(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Experiment, "record", killed)
        ps.run(learner(), starved, journal=path)
    monkeypatch.setattr(code_digest, "CODE", "a later release")
    monkeypatch.delattr(stored_run, "by_stored_round")
    result = ps.run(learner(), sampler, journal=path)
    assert result.history[0][1] > 0.2 and result.certified


def test_cut_off_intervals_of_a_noisy_state_come_from_the_plan_on_file(tmp_path, monkeypatch):
    rho, path = 0.8 * dense.ghz(6, (1, 1)) + 0.2 * np.eye(64) / 64, tmp_path / "run.journal"
    sampler, verified, by_fidelity = dense.Sampler(rho, 0), [], attempt.by_fidelity

    def learner():
        return ps.learners.known_basis(6, epsilon=0.2, sparsity=4, seed=0)

    def killed(requests):
        if requests.stage == "certificate":
            raise KeyboardInterrupt
        return sampler(requests)

    def watched(*arguments):
        verified.append(by_fidelity(*arguments))
        return verified[-1]

    with pytest.raises(KeyboardInterrupt):
        ps.run(learner(), killed, journal=path)
    monkeypatch.setattr(code_digest, "CODE", "a later release")
    monkeypatch.setattr(attempt, "by_fidelity", watched)
    result = ps.run(learner(), sampler, journal=path)
    ((state, found),) = verified
    assert dense.holds(found, state, rho) and found.fidelity.low > 0.7
    assert result.fidelity == found.fidelity
