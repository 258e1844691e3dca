"""The learner behind `verify`."""
