"""What `verify` and `verify_records` return."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..certificate.implied.means import Confined
from ..core.intervals import Assumptions, Interval
from ..core.states.state import SparseState
from ..core.states.target import Target
from .correction import Correction, Turned
from .kinds import Cost, Report


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class VerificationResult(Report):
    """What `verify` and `verify_records` return: the fidelity of a state with a pure target.

    Attributes:
        fidelity: An `Interval` on `<target|rho|target>`.
        leakage: An `Interval` on the weight outside the target's strings.
        entanglement_threshold: No state can appear to have a higher fidelity, within
            `readout_tolerance` and `axis_error`, unless it has genuine multipartite entanglement.
        delta: The chance that either interval is wrong.
        reason: Whether the interval is as narrow as was asked and, if not, what to try.
        cost: The `Cost`: the shots, circuits and rounds spent.
        tasks: The tasks submitted to the device, as on a `Result`.
        price: What those tasks cost at the `prices` given, or None.
        precision: The half-width that was asked for; None for recorded data.
        populations: The estimated weight on each string of `target`. None if no shot was taken in
            the target's basis.
        flips: For each qubit, the share of those shots in which it differs from the nearest
            string of the target, readout errors included. Where several strings are as near, the
            likeliest flips are counted. None likewise.
        phase_loss: An estimate of the fidelity that `up_to="phases"` wins for the target as named.
            None if the settings cannot tell.
        acceptance: An `Interval` on the chance that the flags pass. None without `postselect`.
    """

    _kind = "verification"

    ket: Target
    fidelity: Interval
    leakage: Interval
    entanglement_threshold: float
    delta: float
    reason: str
    cost: Cost
    precision: float | None = None
    populations: np.ndarray | None = None
    flips: np.ndarray | None = None
    phase_loss: float | None = None
    acceptance: Interval | None = None
    tasks: int | None = None
    price: float | None = None
    _assumed: Assumptions | None = None  # files before version 3 do not say
    _turned: Turned | None = None
    _at_least: float | None = None

    @property
    def passed(self) -> bool | None:
        """True if `fidelity` lies above `at_least`, False if it lies below, and else None."""
        if self._at_least is None or self.fidelity.low <= self._at_least <= self.fidelity.high:
            return None
        return bool(self.fidelity.low > self._at_least)

    @property
    def entangled(self) -> bool:
        """Whether genuine multipartite entanglement is proved. False does not mean separable."""
        return bool(self.fidelity.low > self.entanglement_threshold)

    @cached_property
    def target(self) -> SparseState:
        """The target, in the basis that `leakage`, `populations` and `flips` refer to."""
        return self.ket.as_state()

    @property
    def _allowed_states(self) -> Confined:
        return Confined.around(self.ket, self.fidelity, self.leakage)

    @property
    def wires(self) -> tuple[Hashable, ...]:
        """The labels of the target's qubits, in order."""
        return self.ket.wires

    @property
    def correction(self) -> Correction | None:
        """Under `up_to`, a quantum function that takes the turned `target` to the named one."""
        return None if self._turned is None else Correction(self._turned.unitaries, self.wires)

    @property
    def uncorrected(self) -> Interval:
        """The fidelity with the target as named. It holds together with the other intervals."""
        return self.fidelity if self._turned is None else self._turned.uncorrected

    def _labelled(self, wires: tuple[Hashable, ...]) -> Self:
        return replace(self, ket=replace(self.ket, wires=wires))

    @property
    def losses(self) -> dict[str, float]:
        """Estimates, not bounds, of where 1 - fidelity went. Empty without `populations`.

        "leakage" is weight on other strings, "populations" is what wrong weights on the target's
        strings would cost a pure state with the right phases, and "coherence" is the rest.
        """
        if self.populations is None:
            return {}
        fidelity = self.fidelity.best
        inside = max(1 - self.leakage.best, fidelity)
        allowed = np.sqrt(self.populations * self.ket.populations).sum() ** 2
        allowed = float(np.clip(allowed, fidelity, inside))
        return {
            "leakage": 1 - inside,
            "populations": inside - allowed,
            "coherence": allowed - fidelity,
        }
