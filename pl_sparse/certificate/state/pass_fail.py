"""A certificate for a pure candidate, from outcomes that the candidate never gives.

Every shot passes or fails. The failures have mean Tr(T rho) for a positive operator T that
annihilates the candidate, and that is at least `gap` on everything orthogonal to it. So the
infidelity is at most the mean over the gap. Few failures pin their mean down to first order,
which is why this needs 1/epsilon² copies where an estimate of the fidelity needs 1/epsilon⁴.
That is a witness whose values are 0 and -1, which ../fidelity/ turns into intervals.
docs/theory/certificate.md derives the inequality.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import null_space

from ...core.bits import row_keys
from ..concentration import Limit
from ..delta import PASS_FAIL
from ..estimators.entries import outside
from ..estimators.readout import Readout
from ..fidelity.assembly import Evidence, assembled
from ..fidelity.bet import lower_limit
from ..fidelity.witness import NO_LINES, Lines, Witness, unbiased
from ..voiding import NoState
from .block import Certificate, from_fidelity, no_certificate

_NULL = 1e-10  # singular values under this part of the largest are rounding errors
_ROUNDING = 1e-8  # added to the infidelity; covers the eigenvalues' own error


@dataclass(frozen=True, eq=False)
class Check:
    """One or two settings, and the outcomes that fail in each.

    The `equator` qubits are measured at azimuths `angles`, the `pivot`, if there is one, along
    the state `vectors`, and the rest in Z. A shot fails if its Z bits are the anchor's, its
    equator bits have odd parity, and the pivot is found in that state. With no equator qubit
    there is no condition on parity.
    """

    anchor: np.ndarray  # (n,) bits
    equator: np.ndarray  # (e,) qubits
    angles: np.ndarray  # (settings, e)
    pivot: int | None = None
    vectors: np.ndarray | None = None  # (settings, 2), of unit length

    def local_axes(self) -> np.ndarray:
        """(settings, n, 3) axes, in the frame of the basis."""
        axes = np.tile([0, 0, 1.0], (len(self.angles), len(self.anchor), 1))
        axes[:, self.equator] = np.stack(
            [np.cos(self.angles), np.sin(self.angles), 0 * self.angles], axis=-1
        )
        if self.vectors is not None:
            up, down = self.vectors.T
            cross = 2 * up.conj() * down
            axes[:, self.pivot] = np.transpose(
                [cross.real, cross.imag, abs(up) ** 2 - abs(down) ** 2]
            )
        return axes

    def failures(self, rows: np.ndarray) -> int:
        fails = self._in_class(rows)
        if len(self.equator):
            fails &= rows[:, self.equator].sum(1) % 2 == 1
        if self.pivot is not None:
            fails &= rows[:, self.pivot] == 0
        return int(fails.sum())

    def on_support(self, support: np.ndarray, shots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Some strings of the support, and columns V on them with V V† below this check's T.

        T is U U†, with a column for each failing direction. Those combinations of columns that
        have no part outside the support are used, and the others given up.
        """
        members = np.flatnonzero(self._in_class(support))
        blocks = support[members].copy()
        if len(self.equator):
            blocks[:, self.equator] ^= blocks[:, self.equator[:1]]
        if self.pivot is not None:
            blocks[:, self.pivot] = 0
        blocks = blocks[np.unique(row_keys(blocks), return_index=True)[1]]
        # strings[block, half, pivot bit], and the amplitudes of each setting's column on them
        strings = blocks[:, None, None].repeat(1 + (len(self.equator) > 0), axis=1)
        amplitudes = np.sqrt(shots)[:, None, None, None] * np.ones((*strings.shape[:3],), complex)
        if len(self.equator):
            strings[:, 1:, :, self.equator] ^= 1
            amplitudes[:, :, 1, 0] *= -self.phases(blocks)
            amplitudes /= np.sqrt(2)
        if self.vectors is not None:
            strings = strings.repeat(2, axis=2)
            strings[:, :, 1, self.pivot] = 1
            amplitudes = amplitudes * self.vectors[:, None, None]
        columns = np.einsum("sbhp,bc->bhpsc", amplitudes, np.eye(len(blocks)))
        keys = row_keys(strings.reshape(-1, support.shape[1]))
        columns = columns.reshape(len(keys), len(shots) * len(blocks))
        places = row_keys(support[members])[:, None] == keys
        outer = columns[~places.any(0)]
        inner = null_space(outer, _NULL) if outer.size else np.eye(columns.shape[1])
        return members, places @ columns @ inner

    def off_support(self, others: np.ndarray, support: np.ndarray, shots: np.ndarray) -> np.ndarray:
        """A weight for each string outside the support, such that T is above their diagonal.

        With no pivot, T acts on each pair {u, u with its equator flipped} alone. Settings whose
        phases cancel there fail it half the time, whatever its coherence.
        """
        if self.pivot is not None:
            return np.zeros(len(others))
        partners = others.copy()
        partners[:, self.equator] ^= 1
        is_apart = self._in_class(others) & outside(partners, support)
        return is_apart * (shots.sum() - np.abs(shots @ self.phases(others))) / 2

    def _in_class(self, rows: np.ndarray) -> np.ndarray:
        fixed = np.ones(len(self.anchor), bool)
        fixed[self.equator] = False
        if self.pivot is not None:
            fixed[self.pivot] = False
        return ~((rows != self.anchor) & fixed).any(1)

    def phases(self, strings: np.ndarray) -> np.ndarray:
        """(settings, strings): the phase with which the parity flips a string's equator."""
        return np.exp(1j * self.angles @ (1 - 2.0 * strings[:, self.equator]).T)


def settings_of(checks: Sequence[Check], basis_settings: int, n: int) -> np.ndarray:
    """Local axes: first the basis itself, once or twice, and then every check in order."""
    in_basis = np.tile([0, 0, 1.0], (basis_settings, n, 1))
    return np.concatenate([in_basis, *(check.local_axes() for check in checks)])


def pass_fail_certificate(
    support: np.ndarray,
    matrix: np.ndarray,
    checks: Sequence[Check],
    replies: Sequence[np.ndarray],
    delta: float,
) -> Certificate:
    """Bounds for the candidate `matrix`, from the replies to `settings_of(checks, ...)`.

    All hold but for chance `delta`. The readout must be perfect, or count as part of the state.
    """
    sizes = [len(check.angles) for check in checks]
    ends = len(replies) - sum(sizes) + np.cumsum([0, *sizes])
    first, *second = in_basis = replies[: ends[0]]
    by_check = [replies[start:end] for start, end in zip(ends[:-1], ends[1:], strict=True)]
    shots = [np.array([len(rows) for rows in own], float) for own in by_check]
    basis_shots = sum(map(len, in_basis))
    if not basis_shots:
        return no_certificate(0.5, 0.5)

    failures = leaks = int(outside(first, support).sum())
    for rows, owed in zip(second, np.cumsum([len(rows) for rows in second]), strict=True):
        # A leak here is no failure if the checks already weigh it as much as this setting does.
        others = rows[outside(rows, support)]
        credit = sum(c.off_support(others, support, s) for c, s in zip(checks, shots, strict=True))
        failures += int(np.sum(credit + np.zeros(len(others)) < owed * (1 - _NULL)))
        leaks += len(others)
    for check, own in zip(checks, by_check, strict=True):
        failures += sum(map(check.failures, own))
    trials = sum(map(len, replies))

    ket = np.linalg.eigh(matrix)[1][:, -1]
    away = np.eye(len(ket), dtype=complex) - np.outer(ket, ket.conj())
    operator = np.zeros_like(away)
    for check, rows in zip(checks, shots, strict=True):
        members, columns = check.on_support(support, rows)
        operator[np.ix_(members, members)] += columns @ columns.conj().T
    gap = min([basis_shots, *np.linalg.eigvalsh(operator)[1:2]])
    lines = NO_LINES
    if gap > 1:
        # Zero if the candidate passes every check, and otherwise what makes the inequality true.
        slack = max(np.linalg.eigvalsh(away - operator / gap)[-1], 0.0) + _ROUNDING
        lacking = 3 * _NULL * trials  # the most that T can lack where _NULL was taken for zero
        lines = Lines.one(lacking - gap * (1 - slack), gap)

    passing = Witness.binary(trials - failures, failures, 0.0, -1.0)
    inside = unbiased(Witness.binary(basis_shots - leaks, leaks, 1 / basis_shots, 0.0))
    typical = max(operator.trace().real / max(len(ket) - 1, 1), basis_shots)
    best, pair = 1 - failures / typical, (passing._replace(lines=lines), passing.negated(NO_LINES))
    evidence, deltas = Evidence(support, [[pair]], (best, best), inside), PASS_FAIL.of(delta)
    try:
        fidelity, leakage, _ = assembled(evidence, Readout.perfect(support.shape[1]), deltas)
    except NoState:
        return no_certificate(leaks / basis_shots, best)
    found = from_fidelity(fidelity, leakage, matrix)
    # The interval's upper end is also capped by the infidelity, which has another share of delta.
    most_leaked = 1 - lower_limit([[inside[0]]], deltas["leakage high"])
    limits = {
        "failures": Limit(failures / max(gap, 1), 1 - fidelity.low, deltas["fidelity low"]),
        "leakage low": Limit(leaks / basis_shots, leakage.low, deltas["leakage low"]),
        "leakage high": Limit(leaks / basis_shots, most_leaked, deltas["leakage high"]),
    }
    return replace(found, limits=limits)
