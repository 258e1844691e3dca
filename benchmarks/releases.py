"""The learner's own time on two wide states, here and in another checkout.

Run `python -m benchmarks.releases PATH`. Each checkout runs its own code, on the same seed.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

from .page import Row, rounded, table

HERE = Path(__file__).parents[1]
CASES = (("ghz", 1000, 0.2), ("w", 200, 0.3))
_RUN = """
import json, sys
from benchmarks import states, trials
family, n, epsilon, seed = json.loads(sys.argv[1])
trial = trials.on_samples(states.rotated(getattr(states, family)(n), seed), seed, epsilon=epsilon)
print(json.dumps([trial.seconds, trial.result.cost.shots]))
"""


def seconds_and_shots(checkout: Path, case: tuple[str, int, float], seed: int) -> tuple[float, int]:
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    output = subprocess.check_output(
        [sys.executable, "-c", _RUN, json.dumps([*case, seed])],
        cwd=checkout,
        env=os.environ | one_thread | {"PYTHONPATH": str(checkout.resolve())},
    )
    seconds, shots = json.loads(output)
    return seconds, shots


def compared(other: Path, case: tuple[str, int, float], seed: int = 0) -> Row:
    (before, old_shots), (now, shots) = (seconds_and_shots(c, case, seed) for c in (other, HERE))
    name = f"{case[0].upper()}({case[1]:,})"
    return name, case[2], old_shots, shots, rounded(before), rounded(now), rounded(before / now)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.releases", description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    header = ["State", "epsilon", "Shots there", "Here", "Seconds there", "Here", "Times as fast"]
    print(table(header, [compared(given.checkout, case, given.seed) for case in CASES]))
