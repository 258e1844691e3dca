"""Cutting a round into jobs, pricing them, and running or queueing them."""
