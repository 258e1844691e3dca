"""Checks that can only void a bound. A reviewer of the proof may skip them."""
