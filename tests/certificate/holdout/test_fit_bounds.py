"""How the bounds from held-out shots divide their part of delta."""

import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.certificate.estimators.readout import Readout
from pl_sparse.certificate.fidelity.assembly import Intervals
from pl_sparse.certificate.holdout import fit_bounds
from pl_sparse.certificate.holdout.split import Split
from pl_sparse.certificate.implied.claims import Claim
from pl_sparse.certificate.witnesses.choice import Round, Witnessing
from pl_sparse.core.records import Record


def test_a_drawn_basis_that_bounds_the_block_spends_no_more_than_delta(monkeypatch):
    """The witness for draws holds only on average over the bases. So its chance of failing adds to
    the highest chance that the other limits have, for any one choice of bases."""
    n, spent = 11, {}
    state = ps.SparseState(None, ["0" * n, "1" * n], [[0.5, 0.4], [0.4, 0.5]])
    picks = np.unique(np.random.default_rng(0).integers(3, size=(2**n + 99, n)), axis=0)
    drawn = [Record(axes, np.zeros((1, n), np.uint8), np.ones(1)) for axes in np.eye(3)[picks]]
    basis = drawn[0]._replace(axes=state.basis.axes)

    def chances(held, assumes_draws):
        """That the witness for draws fails, and that a limit for the given bases does."""

        def block(reference, records, how):
            spent["block"] = how.delta
            return Claim(reference)

        def intervals(target, rounds, readout, delta):
            spent["draws" if assumes_draws else "settings"] = delta * rounds[0].share
            return Intervals(ps.Interval(0, 1, 1), ps.Interval(0, 0, 1))

        round_ = Round([], [], None, [], assumes_draws, share=0.5)
        monkeypatch.setattr(Witnessing, "round", lambda *_: round_)
        monkeypatch.setattr(fit_bounds, "pair_claim", block)
        monkeypatch.setattr(fit_bounds, "intervals", intervals)
        spent.update(draws=0, block=0, settings=0)
        data = Split(drawn[:1], held, held, 1.0, has_whole_draws=True)
        how = Witnessing(Readout.perfect(n), 0.05, None)
        fit_bounds.bounds(state, fit_bounds.References(state, state), data, how)
        return spent["draws"], spent["block"] + spent["settings"]

    cases = [chances(held, uses) for held in (drawn, [basis, *drawn]) for uses in (True, False)]
    assert spent["block"] and np.max(cases, axis=0).sum() == pytest.approx(0.05)
