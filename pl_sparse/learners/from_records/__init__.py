"""Learning and verifying from data that were already taken, so that no shot can be asked for.

`fit` finds a state. A verification has three layers, each of which calls the next: `postselection`
keeps the shots that pass the flags, `turns` looks for a correction, and `fixed_target` bounds the
fidelity.
"""
