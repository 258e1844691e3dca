"""Everything that a bound depends on. It imports nothing but `core`.

Theory of operation
-------------------
A search may propose any state, by any means. We trust only that the state, the settings and the
part of delta were fixed before the shots that test them, and that those shots are independent
copies. A bad search then costs shots or gives a loose bound, and never a wrong one.

The error of a state has three parts: the misfit of the block on its support, the weight outside
the support (the leakage), and the coherence between the two. Each shot gives a bounded estimate of
the block, so the misfit and the leakage each come down to a limit on one scalar mean, and
positivity bounds the coherence by the leakage. A fidelity is the mean of a witness: each outcome
has a value, and an operator inequality ties the mean of those values to the fidelity. Every limit
takes a fixed share of delta, and a union bound joins them.

Read in this order, beside docs/theory/certificate.md and docs/theory/verification.md:

1. delta: where every part of delta goes. concentration: limits on a chance and on a mean.
2. estimators/: which settings measure an entry, what one shot says of it, and what biases that.
3. state/: the error of a learned state. `block` is the general certificate, on the limits of
   `block_limits`. `one_step` and `pass_fail` are cheaper ones for a pure state, and `attempt`
   applies them to a round.
4. fidelity/: the fidelity with a pure target. witnesses/ supplies it with values for recorded data.
   target_rounding allows for the strings that a target drops, and postselection for flag qubits.
5. holdout/: a state that was fitted to recorded data. sparsity/: the "no" of the sparsity test.
6. implied/: what finished bounds say of other states and observables. It spends no delta.

A review of the proof may skip assumptions/. Its checks look for data that no fixed source gives.
All that a finding can do is to void the bounds, and `voiding` is the one way to do that.

What is trusted outside this package
------------------------------------
- `core`, for its linear algebra, to merge records, and to relabel the basis of a certified state.
- A learner, to measure the settings that it names, after it has fixed the candidate, and to pay a
  `delta.Ledger` or `delta.part_for_round` for each attempt.
- `learners/from_records/`, to show its searches only the training shots of a split, and to pass
  each bound the part of delta that `delta` names for it.
- The sparsity test, to compare its searched distances with the margins of sparsity/.
- The sampler and the readers of recorded data, to deliver the bits that were measured.
- A journal, for the candidates, the bounds and the parts of delta that it stores.
- The readers of a target and of an observable, for the ket and the operator that the user meant.
  For a target that is given as a circuit, that includes the simulator.
"""
