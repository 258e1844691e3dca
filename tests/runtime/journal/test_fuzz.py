"""Every file either loads correctly or gets a SparseError, in bounded memory."""

import copy
import json
import random
import tracemalloc
import zlib
from pathlib import Path

import numpy as np
import pytest

import pl_sparse as ps

from ..protocol.examples import KINDS, contents, sample_learner

SAMPLES = Path(__file__).parents[2] / "samples"
JOURNAL = (SAMPLES / "journal-v1.txt").read_bytes()
ODD_VALUES = [
    *(None, True, -1, 0, 1, 2, 0.5, 10**12, 10**400, 1e308, -1e308, float("nan"), float("inf")),
    *("", "inf", "é", "\ud800", "0" * 3000, "<f8", "|O", "AAAA", "round", "end", "retract"),
    *([], {}, [[]], [None], [10**9, 10**9], [[1], [1, 2]], {"real": 1, "imag": 0}),
]


@pytest.fixture(autouse=True)
def bounded_memory():
    ps.load(SAMPLES / "state-v1.json")  # so that imports are not counted
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


def scrambled(content, rng):
    start = rng.randrange(len(content))
    stop = start + rng.choice([0, 1, 1, 5, 200, len(content)])
    patch = rng.choice(
        [b"", rng.randbytes(1), b"9", b"\n", content[rng.randrange(start + 1) : stop]]
    )
    return content[:start] + patch + content[stop:]


def mutated(value, rng):
    """A copy with one value, at any depth, replaced or removed."""
    value = holder = copy.deepcopy(value)
    while True:
        key = rng.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
        if not (isinstance(holder[key], dict | list) and holder[key] and rng.random() < 0.7):
            break
        holder = holder[key]
    if rng.random() < 0.15:
        del holder[key]
    else:
        holder[key] = rng.choice(ODD_VALUES)
    return value


def attempt(read, *arguments, **options):
    try:
        return read(*arguments, **options)
    except ps.SparseError as error:
        assert len(str(error)) < 1000
        return None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", KINDS)
def test_results(tmp_path, name):
    rng, path, loads = random.Random(name), tmp_path / "result.json", 0
    content = (SAMPLES / f"{name}-v1.json").read_bytes()
    for trial in range(240):
        document = json.dumps(mutated(json.loads(content), rng)).encode()
        path.write_bytes(document if trial % 3 else scrambled(content, rng))
        if (result := attempt(ps.load, path)) is None:
            continue
        loads += 1
        assert result.error_bound >= 0 and str(result) and result._repr_html_()
        if isinstance(result, ps.Result):
            assert np.linalg.eigvalsh(result.state.matrix)[0] > -1e-6
            assert np.trace(result.state.matrix) == pytest.approx(1)
        result.save(path)
        assert contents(ps.load(path)) == contents(result)
    assert 0 < loads < 120


@pytest.mark.filterwarnings("ignore:The last record")
def test_a_scrambled_journal_never_gives_wrong_data(tmp_path):
    def listed(records):
        return [(axes.tolist(), bits.tolist()) for axes, bits in records]

    rng, path = random.Random(0), tmp_path / "journal"
    truth = listed(ps.read_journal(SAMPLES / "journal-v1.txt"))
    outcome = ps.run(sample_learner(), None, journal=SAMPLES / "journal-v1.txt")
    for _ in range(250):
        path.write_bytes(scrambled(JOURNAL, rng))
        records = listed(attempt(ps.read_journal, path) or [])
        assert records == truth[: len(records)]
        salvaged = listed(attempt(ps.read_journal, path, skip_damaged=True) or [])
        assert all(record in truth for record in salvaged)
        replayed = attempt(ps.run, sample_learner(), None, journal=path)
        assert replayed in (None, outcome)


@pytest.mark.filterwarnings("ignore:The last record")
def test_a_journal_of_nonsense_with_good_checksums(tmp_path):
    rng, path = random.Random(1), tmp_path / "journal"
    header, *lines = JOURNAL.splitlines()
    for _ in range(400):
        place = rng.randrange(len(lines))
        text = json.dumps(mutated(json.loads(lines[place][9:]), rng)).encode()
        changed = [*lines[:place], b"%08x %s" % (zlib.crc32(text), text), *lines[place + 1 :]]
        path.write_bytes(b"\n".join([header, *changed, b""]))
        for axes, bits in attempt(ps.read_journal, path, skip_damaged=rng.random() < 0.5) or []:
            assert bits.shape[1] == len(axes) and bits.max() <= 1
        attempt(ps.run, sample_learner(), None, journal=path)
