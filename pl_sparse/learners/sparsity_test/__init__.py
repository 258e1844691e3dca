"""The sparsity test (Section 7 of the paper). algorithm.py gives the verdict.

"yes": Algorithm 1 (pauli_moments/) ends in a certified state with s entries, as in Lemma 7.1.
"no": the paper takes any failure of Algorithm 1, which only its exhaustive search can justify.
Here refutation.py seeks evidence, which must clear the margins of certificate/sparsity/.
"""
