"""The loop between a learner and a sampler, and the journal that keeps every shot."""
