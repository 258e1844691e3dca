import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.runtime.protocol.budget import Budget
from pl_sparse.runtime.protocol.session import Meter


class Strict(Meter):
    """At least 100 shots a request, at most 500 a circuit, and a fee for each."""

    max_price = 40.0

    def pad(self, shots):
        return [max(count, 100) for count in shots]

    def circuits(self, shots):
        return sum(-(-count // 500) for count in shots)

    def price(self, shots):
        return 0.01 * sum(shots) + self.circuits(shots)


def spend(budget, shots):
    axes = np.tile([0, 0, 1.0], (len(shots), 1, 1))
    measuring = budget.measure(axes, shots, "test")
    return ps.run(measuring, lambda requests: [np.zeros((r.shots, 1)) for r in requests])


@pytest.mark.parametrize("seed", range(30))
def test_no_limit_is_ever_passed(seed):
    rng, meter = np.random.default_rng(seed), Strict()
    budget = Budget(int(rng.integers(1, 6000)), int(rng.integers(1, 30)), meter)
    billed = []
    for _ in range(4):
        wanted = rng.integers(1, 1500, rng.integers(1, 8))
        replies = spend(budget, wanted)
        assert len(replies) == len(wanted)
        billed += [len(reply) for reply in replies if len(reply)]
    assert budget.cost.shots == sum(billed) <= budget.max_shots
    assert budget.cost.circuits == meter.circuits(billed) <= budget.max_circuits
    assert meter.price(billed) <= meter.max_price + 1e-9


def test_a_round_that_is_too_large_keeps_its_proportions():
    budget = Budget(1000, 10, Meter())
    assert [len(reply) for reply in spend(budget, np.array([3000, 1000]))] == [750, 250]
    assert (budget.tightest_limit, budget.shots_left) == ("max_shots", 0)
