"""The default learner, and `known_basis`, which is the same search in a fixed basis."""
