"""How many shots each setting needs for an interval of a given width, and how many are allowed."""

from collections.abc import Callable

import numpy as np

from ....certificate.delta import CALIBRATED_WITNESS, PLANNED
from ....certificate.estimators.readout import Readout
from ....certificate.fidelity.bet import planned_surprise
from ....core.states.target import Target
from .assumed_state import Noise
from .flip_sets import Expected

_OVERHEAD = 1.04  # for learning each mean, and for the third moment
_LARGEST_RISK = 0.3  # of the stake, on one shot; the price of a bet grows fast beyond
_BASIS_SHARE = 0.02  # of the shots at least, for the diagnosis
AVOIDED = 0.75  # of the aliasing of strings that were seen, by drawing patterns that cancel them
_CALIBRATIONS = 1000 * 1.5 ** np.arange(24)  # shots tried for each of its circuits, up to 1e7

Allows = Callable[[list[int]], bool]


class ShotModel:
    """For one target, precision and assumed state.

    A `deviation` is that of one shot's value, a `reach` is half the range of that value, and the
    `room` is the part of the half-width that is left to chance.
    """

    def __init__(
        self,
        target: Target,
        precision: float,
        delta: float,
        readout: Readout,
        allows: Allows,
        expected: Expected,
        noise: Noise,
    ) -> None:
        self.target, self.precision, self.delta, self.readout = target, precision, delta, readout
        self.allows, self.expected, self.noise = allows, expected, noise
        self.calibrates = readout.is_recalibrated

        share = PLANNED["fidelity low"] * delta
        self.share = share * (1 - CALIBRATED_WITNESS["bias"] * (readout.shots is not None))
        self.surprise = planned_surprise(self.share)
        self.calibrations, trials = np.zeros(1), [readout]
        if self.calibrates:
            self.calibrations = _CALIBRATIONS.round()
            trials = [Readout(readout.rates, np.full(2, shots)) for shots in self.calibrations]
        drifts = [
            r.calibration_bias(PLANNED["readout rates"] * delta, CALIBRATED_WITNESS["bias"] * share)
            for r in trials
        ]
        self.drifts = np.minimum(drifts, 1e6)
        # Mitigation raises a second moment by these logarithms, on the equator and off it.
        self.on_equator = -2 * np.log1p(-readout.rates.sum(1))
        self.off_equator = self.on_equator / 4
        # The chance that no bit of a shot is misread.
        self.clean = max(float(np.prod(1 - readout.rates.max(1))), 1e-9)

    def spared(self, room: float, aliasing: float, deviation: float) -> float:
        """The worst aliasing and the worst variance seldom come together. So the reserve for
        aliasing may raise the shots to those of direct fidelity estimation, and no further."""
        if not self.noise.is_blind:
            return room
        direct = 2 * np.log(2 / self.delta) / self.precision**2 * self.readout.overhead**2
        return float(np.clip(np.sqrt(self.total(deviation, 1.0) / direct), room, room + aliasing))

    def basis_needs(self, values: np.ndarray, spread: float) -> tuple[float, float, float]:
        """The deviation of a shot in the basis, half its range, and the fewest such shots."""
        stretch = self.stretch(np.zeros(len(self.on_equator), bool))
        reach = 2 * np.abs(values).max() * self.readout.overhead if stretch > 1 else spread
        floor = 2 * self.surprise / self.precision * reach / _LARGEST_RISK
        if self.noise.is_blind:
            return spread / 2 * stretch, reach / 2, max(floor, self.precision**-2)
        shares = self.expected.shares[: len(values)]
        variance = stretch * (shares @ values**2) - (shares @ values) ** 2 + (spread / 20) ** 2
        if not self.noise.bounds_leakage:
            if self.noise.leakage > 0.5:  # a small variance would centre the bet near the target
                return spread / 2 * stretch, reach / 2, floor
            return float(np.sqrt(variance + spread**2 * self.noise.doubt)), reach / 2, floor
        inside = np.clip(1 - self.noise.leakage, 0.05, 0.95)
        leaks = inside * (stretch - inside) * -2 * np.log(PLANNED["leakage high"] * self.delta)
        return (
            float(np.sqrt(variance * self.noise.crowding)),
            reach / 2,
            max(floor, leaks / self.precision**2),
        )

    def means(self, pairs: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """What each pair's coherence adds to the fidelity, at the contrast that was observed."""
        return 2 * self.noise.contrast * weights * self.target.populations[pairs].prod(1)

    def chances(self, chances: np.ndarray) -> np.ndarray:
        return np.minimum(self.noise.crowding * (chances + self.readout.rates.mean()), 1)

    def stretch(self, flips: np.ndarray) -> float:
        return float(np.exp(min(np.where(flips, self.on_equator, self.off_equator).sum(), 50)))

    def total(self, deviation: float, room: np.ndarray | float) -> np.ndarray:
        return _OVERHEAD * 2 * self.surprise * np.square(deviation / room)

    def shots(
        self, deviations: np.ndarray, reaches: np.ndarray, basis_floor: float, room: float
    ) -> np.ndarray:
        """Each setting's shots: in proportion to its deviation, and enough for a safe bet."""
        total = self.total(deviations.sum(), room)
        floors = 2 * self.surprise / room * reaches * self.readout.overhead / _LARGEST_RISK
        floors = np.append(max(basis_floor, _BASIS_SHARE * total), floors)
        return np.ceil(np.maximum(total * deviations / deviations.sum(), floors).clip(1, 2**50))

    def affordable(self, wanted: np.ndarray) -> float:
        """The largest share of these shots that can be paid for; 0 if one shot each is too much."""
        if self.allows(scaled(wanted, 1).tolist()):
            return 1.0
        if not self.allows([1] * len(wanted)):
            return 0.0
        low, high = -np.log(wanted.max()), 0.0
        while high - low > 2e-3:
            middle = (low + high) / 2
            fits = self.allows(scaled(wanted, np.exp(middle)).tolist())
            low, high = (middle, high) if fits else (low, middle)
        return float(np.exp(low))


def centred(sizes: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Standard deviations from root mean squares. No plan counts on a state without noise."""
    return np.where(means, np.sqrt(np.maximum(sizes**2 - means**2, (sizes / 10) ** 2)), sizes)


def scaled(shots: np.ndarray, share: float) -> np.ndarray:
    return np.maximum(shots * share, 1).astype(np.int64)
