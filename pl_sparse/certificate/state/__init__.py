"""Limits on the error of a candidate state, or of chosen entries, from fresh copies."""
