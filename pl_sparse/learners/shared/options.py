"""The options that all learners share, checked before the first shot."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from ...certificate.estimators.readout import Readout
from ...core.checks import open_interval, quote, whole_number
from ...core.errors import InvalidType, InvalidValue
from ...readers.calibration import GivenReadout, checked_readout
from ...readers.sources import MAX_QUBITS

DEFAULT_MAX_SHOTS = 10_000_000
DEFAULT_UNCERTIFIED_SHOTS = 200_000
DEFAULT_MAX_CIRCUITS = 5_000
_LARGEST_BUDGET = 10**15

Seed: TypeAlias = int | np.random.Generator | None
ReadoutOption: TypeAlias = GivenReadout | Literal["calibrate"] | None


@dataclass(frozen=True)
class Options:
    n: int
    epsilon: float
    delta: float
    sparsity: int | None
    max_shots: int
    max_circuits: int
    certify: bool
    readout: Readout | Literal["calibrate"] | None
    seed: Seed

    def as_json(self) -> dict[str, object]:
        """What a journal compares. A Generator counts as no seed: the journal keeps its draw."""
        values = dict(vars(self))
        if isinstance(self.readout, Readout):
            rates, shots = self.readout.rates.tolist(), self.readout.shots
            values["readout"] = (
                rates if shots is None else {"rates": rates, "shots": shots.tolist()}
            )
        if isinstance(self.seed, np.random.Generator):
            values["seed"] = None
        return values

    def require_sparsity(self, learner: str) -> None:
        if self.sparsity is None:
            raise InvalidValue(
                f"{learner} needs sparsity, the number of non-zero density-matrix entries "
                "(4 for GHZ, n² for W), but got None. The adaptive learner does without."
            )


def checked_options(
    n: int,
    epsilon: float,
    delta: float,
    max_shots: int | None,
    max_circuits: int | None,
    readout: ReadoutOption,
    seed: Seed,
    certify: bool = True,
    sparsity: int | None = None,
) -> Options:
    n = whole_number("n", n, maximum=MAX_QUBITS)
    if not isinstance(certify, bool | np.bool_):
        raise InvalidType(f"certify must be True or False, but got {quote(certify)}.")
    if max_shots is None:
        max_shots = DEFAULT_MAX_SHOTS if certify else DEFAULT_UNCERTIFIED_SHOTS
    if max_circuits is None:
        max_circuits = DEFAULT_MAX_CIRCUITS
    return Options(
        n=n,
        epsilon=open_interval("epsilon", epsilon, 0, 2),
        delta=open_interval("delta", delta, 0, 1),
        sparsity=None if sparsity is None else whole_number("sparsity", sparsity, 1, 10**15),
        max_shots=whole_number("max_shots", max_shots, maximum=_LARGEST_BUDGET),
        max_circuits=whole_number("max_circuits", max_circuits, maximum=_LARGEST_BUDGET),
        certify=bool(certify),
        readout=_checked_readout(readout, n),
        seed=checked_seed(seed),
    )


def checked_seed(seed: Seed) -> Seed:
    if seed is None or isinstance(seed, np.random.Generator):
        return seed
    return whole_number("seed", seed, minimum=0)


def _checked_readout(readout: ReadoutOption, n: int) -> Readout | Literal["calibrate"] | None:
    if readout is None:
        return None
    if not isinstance(readout, str):
        return checked_readout(readout, n)
    if readout != "calibrate":
        raise InvalidValue(
            f"readout must be None, an ({n}, 2) array of rates, confusion matrices, calibration "
            f'counts or "calibrate", but got {quote(readout)}.'
        )
    return "calibrate"
