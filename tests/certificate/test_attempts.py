"""How delta is divided when other releases have already looked."""

import pytest

from pl_sparse.learners.resume.stored_run import StoredRun
from pl_sparse.learners.shared.experiment import Experiment
from pl_sparse.learners.shared.options import checked_options
from pl_sparse.runtime.journal.lines import Note
from pl_sparse.runtime.protocol.history import Past, Step


@pytest.mark.parametrize("is_aside", [False, True])
def test_any_number_of_releases_spend_delta_only_once(is_aside):
    unset = dict.fromkeys(["max_shots", "max_circuits", "readout"])
    options, steps = checked_options(2, epsilon=0.1, delta=0.1, seed=0, **unset), []
    for _ in range(6):
        experiment = Experiment("sparsity_test", options, {})
        assert not list(StoredRun.read(experiment, Past(steps, False, False)))
        left = options.delta - sum(step.value.delta for step in steps if step.kind == "look")
        share = experiment.refutation_share if is_aside else experiment.share
        assert share * options.delta == pytest.approx(left)
        # A refutation gives half of its share to certificates, and the first takes 3/4 of that.
        delta = share * options.delta * 3 / 8 if is_aside else experiment.next_delta
        steps += [Step("look", Note(None, is_aside, delta)), Step("resume", None)]
