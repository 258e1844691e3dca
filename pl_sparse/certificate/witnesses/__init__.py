"""Witnesses for settings that somebody else chose.

choice.py finds which of four kinds a round allows: dense, parity, local_checks, classical_shadow.
intervals.py hands them to ../fidelity/. populations.py has the limits that need only the basis,
and tolerances.py allows for stale readout rates and wrong axes.
"""
