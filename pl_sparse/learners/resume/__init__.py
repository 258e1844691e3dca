"""Finishing a run that another release began."""
