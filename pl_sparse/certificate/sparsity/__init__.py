"""The evidence that a state is far from every sparse one: the "no" of the sparsity test."""
