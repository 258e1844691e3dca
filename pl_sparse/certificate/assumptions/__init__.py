"""Checks of the data against the assumptions. No bound rests on anything here.

A check returns only words, and a finding voids the bounds. A check that is wrong can cost a run
its bounds, but cannot narrow one, so a review of the proof may skip this folder.
"""
