"""The copies that the proofs ask for in "Learning sparse quantum states from single-qubit
measurements", by Lee, Jiang and Sharma."""

from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, localcontext
from math import ceil, comb

from ...core.checks import open_interval, quote, whole_number
from ...core.errors import InvalidValue

_MAX_SIZE = 10**18  # far past any experiment, and still quick to compute
_MAX_DIGITS = 100_000  # a longer count is slow to sum, and says no more
_NET_CONSTANT = 2  # the paper gives none; it is our choice, as `paper_budget` says


def paper_budget(
    method: str, n: int, *, sparsity: int, epsilon: float = 0.1, delta: float = 0.05
) -> int:
    """The number of copies that the paper's proof asks for, to compare with `result.cost.shots`.

    Args:
        method: `"known_basis"` (Section 4.2), `"pauli_moments"` (Algorithm 1) or
            `"tree_merging"` (Algorithm 2, with or without a finite set of bases).
        n: The number of qubits, up to 10**18.
        sparsity: The number s of non-zero density-matrix entries, up to 10**18.
        epsilon: The error in trace norm, which is twice `qml.math.trace_distance`. Below 1.
        delta: The chance of failure.

    Returns:
        A Python int, correct to 50 significant digits. It may be too large for a float, but
        `math.log10` takes it.

    Raises:
        SparseError: An argument is unusable, or the count has more than 100,000 digits.

    Where the paper leaves something open, these choices are made:

    - Supports are as large as the proofs allow: s strings, and s² in a merge. A pure state
      has only √s strings, and in a known basis it then takes about s times fewer copies.
    - Algorithm 1 counts all three steps, N1 + G (N2 + N3), for G candidate bases. Its net of
      resolution r has (C / r)² axes, for a constant C that the paper does not give. Here C = 2.
    - Algorithm 2 takes s to be at least 2, as the paper does. When n ≤ log₂ s the paper has no
      merge and measures nothing; one level is counted then.

    >>> paper_budget("known_basis", 10, sparsity=4, epsilon=0.1, delta=0.05)
    12868115
    """
    if not isinstance(method, str) or method not in _METHODS:
        raise InvalidValue(
            f"The paper has a budget for {', '.join(map(repr, _METHODS))}, but got method "
            f"{quote(method)}."
        )
    n = whole_number("n", n, maximum=_MAX_SIZE)
    s = whole_number("sparsity", sparsity, maximum=_MAX_SIZE)
    # Through text, so that 0.1 is a tenth and not the nearest binary fraction.
    error = Decimal(str(open_interval("epsilon", epsilon, 0, 1)))
    failure = Decimal(str(open_interval("delta", delta, 0, 1)))
    with localcontext(Context(prec=70, Emin=MIN_EMIN, Emax=MAX_EMAX)):
        return _METHODS[method](n, s, error, failure)


def _entry_copies(accuracy: Decimal, failure: Decimal) -> int:
    """Theorem 4.1: the copies for one entry."""
    return ceil(4 / accuracy**2 * (4 / failure).ln())


def _known_basis(n: int, s: int, epsilon: Decimal, delta: Decimal) -> int:
    capture = ceil(16 / epsilon**2 * (s * Decimal(2).ln() + (2 / delta).ln()))
    return capture + s**2 * _entry_copies(epsilon / (4 * s), delta / (2 * s**2))


def _moment_step(n: int, s: int, epsilon: Decimal, delta: Decimal) -> tuple[int, Decimal]:
    """Algorithm 1, step 1: its copies, and the resolution of its net."""
    order = min(n, s.bit_length())
    log2_s = Decimal(s).ln() / Decimal(2).ln()
    accuracy = epsilon**2 / (2**12 * s ** (log2_s + 2) * Decimal(3**order * n).sqrt())
    observables = sum(comb(n, j) * 3**j for j in range(order + 1))
    return observables * ceil(2 / accuracy**2 * (6 * observables / delta).ln()), accuracy / order


def _pauli_moments(n: int, s: int, epsilon: Decimal, delta: Decimal) -> int:
    moments, resolution = _moment_step(n, s, epsilon, delta)
    difficult_qubits = min(n, s + (s**2 - 1).bit_length())
    candidates = _assignments(n, difficult_qubits, (_NET_CONSTANT / resolution) ** 2)
    xi, theta = epsilon**2 / 32, epsilon / (3 * Decimal(s**3).sqrt())
    bitstring_test = ceil(2 * s**2 / xi**2 * (n * Decimal(2).ln() + (6 * candidates / delta).ln()))
    entry_test = s**2 * _entry_copies(theta / 2, delta / (3 * candidates * s**2))
    return moments + ceil(candidates) * (bitstring_test + entry_test)


def _assignments(n: int, most: int, net_size: Decimal) -> Decimal:
    """G: the ways to choose up to `most` qubits and an axis from the net for each."""
    term = total = Decimal(1)
    for j in range(most):
        term *= net_size * (n - j) / (j + 1)
        total += term
        if total.adjusted() > _MAX_DIGITS:
            raise InvalidValue(
                f"Algorithm 1's budget has more than {_MAX_DIGITS:,} digits here. Pass a smaller "
                "n or sparsity."
            )
    return total


def _tree_merging(n: int, s: int, epsilon: Decimal, delta: Decimal) -> int:
    s = max(s, 2)
    leaves = -(-n // (s.bit_length() - 1))
    levels = max((leaves - 1).bit_length(), 1)
    strings = s**2
    accuracy, failure = epsilon**2 / (64 * s**2 * n**3), delta / n
    # The submatrix corollary, once for each level, since the merges of a level share their copies.
    return levels * strings**2 * _entry_copies(accuracy / strings, failure / strings**2)


_METHODS = {
    "known_basis": _known_basis,
    "pauli_moments": _pauli_moments,
    "tree_merging": _tree_merging,
}
