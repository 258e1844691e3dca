"""Voiding leaves no bound standing on any kind of result, and no estimate changed."""

from dataclasses import replace

import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.certificate.voiding import voided

from ..runtime.journal.stored_runs import RUNS

COUNTS = {"ZZ": {"00": 480, "11": 490, "01": 30}, "XX": {"00": 470, "11": 480, "10": 50}}


@pytest.mark.parametrize("name", ["yes", "selected_entries"])
def test_a_learners_result_keeps_only_its_estimates(name):
    before = ps.run(RUNS[name].learner(), RUNS[name].sampler(0))
    after = voided(before, "Why.")
    assert before.certified and voided(before, "") is before
    assert (after.error_bound, after.reason, after.cost) == (2, "Why.", before.cost)
    if name == "selected_entries":
        assert np.array_equal(after.values, before.values)
    else:
        assert after.state is before.state and after.verdict == "inconclusive"
        assert after.fidelity == (0, before.fidelity.best, 1)
        assert after.leakage == (0, before.leakage.best, 1)
        assert after.history == tuple((shots, 2) for shots, _ in before.history)


def test_a_verification_loses_every_interval():
    before = ps.verify_records(COUNTS, target={"00": 1, "11": 1}, up_to="phases")
    after = voided(replace(before, acceptance=ps.Interval(0.4, 0.5, 0.6)), "Why.")
    assert before.entangled and before.uncorrected.low > 0.5 and not after.entangled
    for interval in (after.fidelity, after.leakage, after.uncorrected, after.acceptance):
        assert interval[::2] == (0, 1)
    assert after.uncorrected.best == before.uncorrected.best and after._assumed == before._assumed
