"""Witnesses on a few qubits, for settings along any axes.

The search may give any value to any outcome. Here the operator that those values estimate is built
in full and diagonalised, so a poor choice widens the interval and cannot make it wrong.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import eigh

from ...core.bits import to_indices
from ...core.records import Record
from ..estimators.effects import Part, Tables, each_qubit
from ..estimators.linear_inversion import from_paulis, to_paulis
from ..estimators.readout import Readout
from ..fidelity.witness import GUESSED_NOISE, NO_LINES, Lines, Pair, Witness, fidelity_lines

# For some settings and the target's chances in them, the value of one shot with each true outcome.
Values = Callable[[Part, np.ndarray], np.ndarray]


def diagonalised(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """LAPACK's fast method fails now and then on the many equal eigenvalues of a design."""
    try:
        return eigh(matrix, driver="evd")
    except np.linalg.LinAlgError:
        return eigh(matrix, driver="ev")


class DenseData:
    """Records whose settings were fixed together, and the target's ket of length 2ⁿ."""

    def __init__(
        self, records: Sequence[Record], tables: Tables, ket: np.ndarray, readout: Readout
    ) -> None:
        self.tables, self.ket, self.readout, self.n = tables, ket, readout, tables.n
        self.means = to_paulis(np.outer(ket, ket.conj()), self.n)
        self.counts = np.concatenate([record.counts for record in records])
        self.outcomes = to_indices(np.vstack([record.outcomes for record in records]))
        self.settings = np.repeat(np.arange(len(records)), [len(r.counts) for r in records])
        self.shots = np.bincount(self.settings, self.counts)

    def fidelity(self, values: Values) -> Pair:
        """Witnesses for the fidelity and for one minus it."""
        witness, operator = self._estimator(values)
        spectrum, vectors = diagonalised(operator)
        lower, upper = fidelity_lines(spectrum, np.abs(self.ket.conj() @ vectors) ** 2)
        return witness._replace(lines=lower), witness.negated(upper)

    def weight(self, values: Values, projector: np.ndarray) -> Pair:
        """Witnesses for the weight in a subspace and for one minus it."""
        witness, operator = self._estimator(values)
        residual = operator - projector
        least = -(most := float(np.linalg.norm(residual)))
        if most > 1e-9:
            least, most = np.linalg.eigvalsh(residual)[[0, -1]]
        lower, upper = Lines.one(most), Lines.one(-least - 1)
        return witness._replace(lines=lower), witness.negated(upper)

    def _estimator(self, choose: Values) -> tuple[Witness, np.ndarray]:
        values, operator = np.zeros(len(self.counts)), np.zeros(4**self.n)
        ranges, means = np.zeros((2, 2, len(self.shots)))
        variance = span = 0.0
        for settings, part in self.tables:
            shots, chances = self.shots[settings], part.table(self.means)
            table = choose(part, chances)
            operator += part.operator(table * shots[:, None])
            span += shots @ np.ptp(table, axis=1)
            means[:, settings] = np.vecdot(table, chances), table.mean(1)
            chances += GUESSED_NOISE * (0.5**self.n - chances)
            centres = np.vecdot(table, chances)
            if not self.readout.is_perfect:
                table = each_qubit(table, self.readout.inverse)
                chances = each_qubit(chances, np.linalg.inv(self.readout.inverse).mT)
            variance += shots @ np.vecdot((table - centres[:, None]) ** 2, chances)
            ranges[:, settings] = table.min(1), table.max(1)
            places = np.full(len(self.shots), -1)
            places[settings] = np.arange(len(settings))
            rows = np.flatnonzero(places[self.settings] >= 0)
            values[rows] = table[places[self.settings[rows]], self.outcomes[rows]]
        witness = Witness(
            values, self.counts, self.settings, ranges, means, variance, span, NO_LINES
        )
        return witness, from_paulis(operator, self.n)
