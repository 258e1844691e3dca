"""A target, turned by one gate on each qubit."""

from dataclasses import replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ...core.checks import quote
from ...core.errors import InvalidType, InvalidValue
from ...core.states.basis import ProductBasis
from ...core.states.state import overlaps
from ...core.states.target import Target
from ..basis.change_of_basis import no_turns
from .phases import aligned

UpTo: TypeAlias = Literal["phases", "rotations"] | None


def checked_up_to(up_to: object) -> UpTo:
    if up_to is None:
        return None
    for choice in ("phases", "rotations"):
        if isinstance(up_to, str) and up_to == choice:
            return choice
    raise (InvalidValue if isinstance(up_to, str) else InvalidType)(
        f'up_to must be "phases", "rotations" or None, but got {quote(up_to)}. Phases turn each '
        "qubit about its own basis axis, and rotations are any single-qubit gates."
    )


class Turn(NamedTuple):
    """Up to a global phase, `gates` take the `named` target to the `turned` one."""

    named: Target
    turned: Target
    gates: np.ndarray  # (n, 2, 2)

    @classmethod
    def none(cls, target: Target) -> "Turn":
        return cls(target, target, no_turns(len(target.basis)))

    @property
    def is_none(self) -> bool:
        return bool((self.gates == np.eye(2)).all())

    def then(self, local: np.ndarray) -> "Turn":
        """After (n, 2, 2) further gates, written in the turned target's basis. The basis turns."""
        basis = ProductBasis(self.turned.basis.unitaries @ local)
        return self._joined(local, replace(self.turned, basis=basis))

    def then_phases(self, phases: np.ndarray, keeps_basis: bool) -> "Turn":
        """After a phase on each qubit's basis vector 1.

        With `keeps_basis` the amplitudes take the phases, so that Pauli axes stay Pauli axes.
        """
        local = np.exp(0.5j * np.outer(phases, [-1, 1]))[:, None] * np.eye(2)
        if not keeps_basis:
            return self.then(local)
        amplitudes = self.turned.amplitudes * np.exp(1j * (self.turned.support @ phases))
        return self._joined(local, replace(self.turned, amplitudes=amplitudes))

    def _joined(self, local: np.ndarray, turned: Target) -> "Turn":
        if (local == np.eye(2)).all():
            return self
        frame = self.turned.basis.unitaries
        return Turn(self.named, turned, frame @ local @ frame.conj().mT @ self.gates)

    def estimates(self, fidelity: float, leakage: float) -> tuple[float, float]:
        """The fidelity with the named target, and what phases alone would add to that.

        The state is taken to be the turned target, partly dephased, and noise far from both.
        """
        named, turned = self.named, self.turned
        purity, inside = np.sum(turned.populations**2), max(1 - leakage, fidelity)
        coherent = (fidelity - inside * purity) / (1 - purity) if purity < 1 - 1e-9 else fidelity
        coherent = max(coherent, 0)
        dephased = (fidelity - coherent) / purity
        table = overlaps(
            named.basis.unitaries, named.support, turned.basis.unitaries, turned.support
        )
        terms = named.amplitudes.conj() * (table @ turned.amplitudes)
        spread = np.abs(named.amplitudes.conj() @ table) ** 2 @ turned.populations
        local = named.basis.unitaries.conj().mT @ self.gates @ named.basis.unitaries
        start = np.angle(local[:, 0, 0] * local[:, 1, 1].conj())
        # The global phase is one more angle, which every string has.
        bits = np.insert(named.support.astype(float), 0, 1, axis=1)
        best = abs(terms @ np.exp(1j * (bits @ aligned(bits, terms, np.append(0, start))))) ** 2
        overlap = abs(terms.sum()) ** 2
        return float(coherent * overlap + dephased * spread), float(
            coherent * max(best - overlap, 0)
        )
