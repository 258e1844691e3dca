"""The table of built-in learners, and the options that each of them passes on."""

import inspect
import json

import pytest

import pl_sparse as ps
from pl_sparse.learners.table import BUILT_IN

GIVEN = {
    "epsilon": 0.37,
    "delta": 0.011,
    "sparsity": 4,
    "max_shots": 54_321,
    "max_circuits": 432,
    "certify": False,
    "readout": [[0.01, 0.02], [0.03, 0.04]],
    "seed": 7,
}
OWN = {"entries": [("00", "11")], "target": {"00": 1, "11": 1}}


def test_the_table_lists_every_public_learner():
    public = {name: getattr(ps.learners, name) for name in ps.learners.__all__}
    assert {name: entry.learner for name, entry in BUILT_IN.items()} == public
    for entry in BUILT_IN.values():
        assert entry.has_target == ("target" in inspect.signature(entry.learner).parameters)


@pytest.mark.parametrize("name", BUILT_IN)
def test_each_option_reaches_the_run_under_its_own_name(name, tmp_path):
    """The learners pass their options on by position."""

    def sampler(requests):
        raise KeyboardInterrupt

    learner, journal = BUILT_IN[name].learner, tmp_path / "run"
    taken = inspect.signature(learner).parameters
    options = {key: value for key, value in (GIVEN | OWN).items() if key in taken}
    with pytest.raises(KeyboardInterrupt):
        ps.run(learner(2, **options), sampler, journal=journal)
    [line] = [line for line in journal.read_text().splitlines() if '"declare"' in line]
    declared, _ = json.JSONDecoder().raw_decode(line[line.index("{") :])
    assert all(declared["options"][key] == options[key] for key in options.keys() & GIVEN)
