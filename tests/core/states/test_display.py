from xml.etree import ElementTree

import numpy as np

import pl_sparse as ps

from .examples import ghz, random_basis


def cells(value):
    table = ElementTree.fromstring(value._repr_html_())
    return [[cell.text for cell in row] for row in table.iter("tr")]


def test_a_state_lists_its_heaviest_string_first():
    state = ps.SparseState(None, ["001", "110"], [[0.36, -0.48j], [0.48j, 0.64]])
    assert cells(state)[1:] == [
        ["110", "0.6400", "0.6400+0.0000j"],
        ["001", "0.3600", "0.0000-0.4800j"],
    ]


def test_wire_labels_stay_text():
    state = ps.SparseState(None, ["01"], [[1]], ["<b>x</b>", "a&\x00"])
    table = ElementTree.fromstring(state._repr_html_())
    assert "<b>x</b>, a&?" in table.find("caption").text and not list(table.iter("b"))


def test_long_strings_with_equal_ends_are_told_apart_by_their_flips():
    state = ps.SparseState(None, np.eye(200)[90:120], np.full((30, 30), 1 / 30))
    rows = cells(state)
    assert [rows[1][0], rows[2][0], rows[-1][0]] == ["flip 90", "flip 91", "and 22 more"]


def test_large_objects_stay_compact():
    basis = random_basis(1000, np.random.default_rng(0))
    assert cells(basis)[1] == ["0", *(f"{value:+.4f}" for value in basis.axes[0])]
    assert max(len(basis._repr_html_()), len(ghz(1000)._repr_html_())) < 4000
