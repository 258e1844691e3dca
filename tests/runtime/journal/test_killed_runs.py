"""A real process is killed while it waits for a job, and another one resumes its journal."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.devices.simulator.sampling import sample_state

from ..protocol.examples import N, tilted, toy_learner

BASIS = ps.ProductBasis.from_axes(tilted(0.4))
KET = np.array([0.6, 0.8j])
STATE = ps.SparseState(BASIS, [[0, 0, 1, 0, 1], [1, 1, 0, 0, 0]], np.outer(KET, KET.conj()))
LEARNERS = {
    "toy": toy_learner,
    "known_basis": lambda: ps.learners.known_basis(N, BASIS, epsilon=0.3),
    "adaptive": lambda: ps.learners.adaptive(N, epsilon=0.3),
}


def run_until_stuck(name, path):
    """In the child: answer until the middle of a later round, report those replies, and hang."""
    rng, given, rounds = np.random.default_rng(0), [], []

    def sampler(requests):
        rounds.append(requests)
        for index, request in enumerate(requests):
            if len(rounds) > 1 and index == 1:
                np.save(f"{path}.npy", np.vstack(given))
                print("stuck", flush=True)
                sys.stdin.read()
            given.append(sample_state(STATE, request.axes, request.shots, rng))
            yield given[-1]

    ps.run(LEARNERS[name](), sampler, journal=path)


@pytest.mark.parametrize("name", LEARNERS)
def test_a_killed_run_resumes_with_no_shot_repeated(tmp_path, name):
    path, rng, given = tmp_path / "journal", np.random.default_rng(1), []

    def sampler(requests):
        replies = [sample_state(STATE, r.axes, r.shots, rng) for r in requests]
        given.extend(replies)
        return replies

    script = f"import sys, {__name__} as tests; tests.run_until_stuck(*sys.argv[1:])"
    with subprocess.Popen(
        [sys.executable, "-c", script, name, path],
        cwd=Path(__file__).parents[3],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as child:
        try:
            assert child.stdout.readline() == "stuck\n"
            with pytest.raises(ps.SparseError, match="in use by another run"):
                ps.run(LEARNERS[name](), sampler, journal=path)
        finally:
            child.kill()

    result = ps.run(LEARNERS[name](), sampler, journal=path)
    paid = np.vstack([np.load(f"{path}.npy"), *given])
    assert np.array_equal(np.vstack([bits for _, bits in ps.read_journal(path)]), paid)
    replayed = ps.run(LEARNERS[name](), None, journal=path)
    if name == "toy":
        assert np.array_equal(np.vstack(result[0]), paid) and replayed == result
    else:
        assert result.cost.shots == len(paid) and replayed.cost == result.cost
        assert replayed.error_bound == result.error_bound
        assert np.array_equal(replayed.state.matrix, result.state.matrix)
