"""Learners, samplers and results that the protocol's tests share."""

import numpy as np

import pl_sparse as ps
from pl_sparse.results.kinds import EntriesResult, FitResult, SparsityResult
from pl_sparse.runtime.protocol.requests import CalibrationRequest, Round
from pl_sparse.runtime.protocol.session import Meter, current_session

N = 5


def tilted(angle):
    return [[np.sin(angle * (i + 1)), 0, np.cos(angle * (i + 1))] for i in range(N)]


def toy_learner(shots=40, rounds=3, drift=0.0):
    """Chooses its axes from its seed and from earlier replies. Returns all that it was sent."""
    session = current_session()
    session.declare("toy", {"shots": shots, "rounds": rounds})
    rng, angle, seen = np.random.default_rng(session.entropy()), 0.0, []
    for _ in range(rounds):
        sizes = session.meter.pad([shots, shots + 3, shots + 7])
        requests = [ps.MeasurementRequest(tilted(angle + rng.random()), size) for size in sizes]
        replies = yield Round(requests, "tilting")
        seen += [reply.tolist() for reply in replies]
        (angle,) = session.pin(np.array(np.vstack(replies).mean() + drift))
    return seen, float(angle), session.meter.price(sizes), session.meter.circuits(sizes)


def ask(*rounds):
    """Asks for fixed rounds, and returns the replies."""
    replies = []
    for requests in rounds:
        replies.append((yield requests))
    return replies


def sample_learner():
    """The learner of the sample journal. It must never change."""
    session = current_session()
    session.declare("sample", {"epsilon": 0.1})
    seed = session.entropy()
    calibration = CalibrationRequest([[0, 0, 1], [0, 0, -1], [0, 0, 1]], 1)
    first = yield Round([ps.MeasurementRequest("ZXY", 3), calibration], "first")
    (pinned,) = session.pin(np.array([0.6 + 0.8j]))
    (shots,) = session.meter.pad([1])
    second = yield [ps.MeasurementRequest("XXZ", shots)]
    return seed, pinned.tolist(), [reply.tolist() for reply in first + second]


class Coins:
    """Returns fair bits, keeps what it handed out, and raises on call number `fail_at`."""

    def __init__(self, seed=0, fail_at=None, error=RuntimeError):
        self.rng = np.random.default_rng(seed)
        self.fail_at, self.error = fail_at, error
        self.calls, self.given = 0, []

    def draw(self, request, shots=None):
        rows = self.rng.integers(2, size=(shots or request.shots, len(request.axes)))
        self.given.append(rows.tolist())
        return rows

    def __call__(self, requests):
        self.calls += 1
        if self.calls == self.fail_at:
            raise self.error("the device is down")
        return [self.draw(request) for request in requests]


class EqualShots(Meter):
    def __init__(self, least=0, max_price=50.0):
        self.least, self.max_price = least, max_price

    def pad(self, shots):
        return [max(*shots, self.least)] * len(shots)

    def circuits(self, shots):
        return 2 * len(shots)

    def price(self, shots):
        return 0.25 * sum(shots)


def result(kind=ps.Result, wires=("b", 7, ("row", (1, 2))), **changes):
    """A lopsided, complex, mixed example of each kind of result."""
    basis = ps.ProductBasis.from_axes([[0.6, 0, 0.8], [0, 1, 0], [0.36, -0.48, -0.8]])
    fields = {
        "error_bound": 0.0812341,
        "epsilon": 0.1,
        "delta": 0.05,
        "reason": "The bound on ‖ρ − σ‖₁ met the target.",
        "cost": ps.Cost(12345, 67, 1),
    }
    if kind is EntriesResult:
        fields |= {
            "entries": (("001", "110"), ("001", "001")),
            "values": [0.1 - 0.3j, 0.25],
            "basis": basis,
            "wires": wires,
        }
        return kind(**fields | changes)
    matrix = [[0.25, 0.1 - 0.3j], [0.1 + 0.3j, 0.75]]
    fields |= {
        "state": ps.SparseState(basis, [[0, 0, 1], [1, 1, 0]], matrix, wires),
        "leakage": ps.Interval(0.0, 0.0001, 0.0005),
        "fidelity": ps.Interval(0.889999, 0.9, 0.91),
        "method": "adaptive",
        "history": ((1000, 2.0), (12345, 0.0812341)),
    }
    extras = {SparsityResult: {"verdict": "yes"}, FitResult: {"undetermined": (("001", "110"),)}}
    return kind(**fields | extras.get(kind, {}) | changes)


KINDS = {"state": ps.Result, "sparsity": SparsityResult, "fit": FitResult, "entries": EntriesResult}


def contents(result):
    """Every field of a result, in a form that `==` compares."""
    fields = dict(vars(result), kind=type(result))
    if state := fields.pop("state", None):
        fields |= {name: getattr(state, name) for name in ("basis", "support", "matrix", "wires")}
    return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in fields.items()}
