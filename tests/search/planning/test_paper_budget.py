from decimal import Decimal, localcontext
from math import ceil, comb, log, log10

import pytest

import pl_sparse as ps
from pl_sparse.search.planning.paper_budget import _moment_step

METHODS = ["known_basis", "pauli_moments", "tree_merging"]


@pytest.mark.parametrize("s", [1, 4, 100])
def test_known_basis_is_the_sum_of_its_two_steps(s):
    capture = ceil(1600 * (s * log(2) + log(40)))
    entries = s**2 * ceil(6400 * s**2 * log(160 * s**2))
    assert ps.paper_budget("known_basis", 50, sparsity=s) == capture + entries


def test_algorithm_1_against_the_formulas_in_floats():
    n, s, order, epsilon, delta = 3, 2, 2, 0.5, 0.1
    accuracy = epsilon**2 / (2**12 * s**3 * 3 * n**0.5)
    observables = 1 + 3 * 3 + 3 * 9
    bases = sum(comb(n, j) * (2 * order / accuracy) ** (2 * j) for j in range(n + 1))
    first = observables * ceil(2 / accuracy**2 * log(6 * observables / delta))
    second = ceil(2 * s**2 * (32 / epsilon**2) ** 2 * (n * log(2) + log(6 * bases / delta)))
    third = s**2 * ceil(144 * s**3 / epsilon**2 * log(12 * bases * s**2 / delta))
    found = ps.paper_budget("pauli_moments", n, sparsity=s, epsilon=epsilon, delta=delta)
    assert found == pytest.approx(first + bases * (second + third), rel=1e-12)


@pytest.mark.parametrize(
    ("n", "s", "copies"), [(10, 4, "3e+23"), (100, 4, "5e+27"), (10, 100, "2e+57")]
)
def test_the_first_step_of_algorithm_1(n, s, copies):
    assert f"{_moment_step(n, s, Decimal('0.1'), Decimal('0.05'))[0]:.0e}" == copies


@pytest.mark.parametrize(("n", "s", "levels"), [(10, 4, 3), (17, 8, 3), (10, 100, 1), (2, 16, 1)])
def test_algorithm_2_against_the_formulas_in_floats(n, s, levels):
    accuracy = 0.01 / (64 * s**2 * n**3)
    expected = levels * 4 * s**8 / accuracy**2 * log(4 * s**4 * n / 0.05)
    assert ps.paper_budget("tree_merging", n, sparsity=s) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_extremes_neither_overflow_nor_depend_on_the_callers_context(method):
    smallest = ps.paper_budget(method, 1, sparsity=1, epsilon=0.99, delta=0.99)
    with localcontext(prec=3):
        huge = ps.paper_budget(method, 10**18, sparsity=20, epsilon=1e-300, delta=1e-300)
    assert type(huge) is int and log10(huge) > 600 and smallest > 0
    assert huge == ps.paper_budget(method, 10**18, sparsity=20, epsilon=1e-300, delta=1e-300)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"method": "adaptive"}, "known_basis"),
        ({"n": 0}, "n must"),
        ({"n": 10**5000}, "at most"),
        ({"sparsity": None}, "sparsity"),
        ({"epsilon": float("nan")}, "epsilon"),
        ({"delta": 1}, "delta"),
        ({"n": 10**18, "sparsity": 10**18}, "digits"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ps.SparseError, match=message):
        ps.paper_budget(**{"method": "pauli_moments", "n": 5, "sparsity": 4} | changes)
