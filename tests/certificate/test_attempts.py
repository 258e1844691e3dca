"""How delta is divided when other releases have already made attempts."""

import pytest

from pl_sparse import learners
from pl_sparse.learners.resume.stored_run import StoredRun
from pl_sparse.learners.shared.experiment import Experiment
from pl_sparse.learners.shared.options import checked_options
from pl_sparse.runtime.journal.lines import Note
from pl_sparse.runtime.protocol.history import Past, Step


def after(steps):
    unset = dict.fromkeys(["max_shots", "max_circuits", "readout"])
    options = checked_options(2, epsilon=0.1, delta=0.1, seed=0, **unset)
    experiment = Experiment(learners.sparsity_test, options, {})
    assert not list(StoredRun.read(experiment, Past(steps, False, False)))
    return experiment


@pytest.mark.parametrize("is_aside", [False, True])
def test_any_number_of_releases_spend_delta_only_once(is_aside):
    steps = []
    for _ in range(6):
        experiment = after(steps)
        left = 0.1 - sum(step.value.delta for step in steps if step.kind == "look")
        ledger = experiment.refutation_ledger if is_aside else experiment.ledger
        assert ledger.delta == pytest.approx(left)
        # A refutation gives half of its part to certificates, and the first takes 3/4 of that.
        delta = ledger.certificates.next if is_aside else experiment.next_delta
        assert delta == pytest.approx(left * (3 / 8 if is_aside else 3 / 4))
        steps += [Step("look", Note(None, is_aside, delta)), Step("resume", None)]


def test_an_attempt_with_no_part_on_file_pays_what_its_release_planned():
    """The first attempt after a resumption takes 3/4 of the rest, as the very first did."""
    noted, unnoted = Step("look", Note(None, False, 0.075)), Step("look", Note(None, False))
    assert after([noted, unnoted]).ledger.delta == pytest.approx(0.025 / 2)
    assert after([noted, Step("resume", None), unnoted]).ledger.delta == pytest.approx(0.025 / 4)
