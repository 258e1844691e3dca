"""The certificate of fidelity with a pure target.

1. witness.py: a value for each outcome, and an operator inequality that limits the values' mean.
2. bet.py: a bet on the values, which rules out every fidelity that is too low.
3. assembly.py: the intervals on the fidelity and the leakage, from such limits.

planned.py supplies the witnesses of `verify`, ../witnesses/ those of recorded data, and
../state/pass_fail.py that of a learned pure state. docs/theory/fidelity.md has the derivation.

A learned state's block certificate does not bet. Its fidelity is one more linear function of the
block, which ../state/block_limits.py bounds as it does the others.
"""
