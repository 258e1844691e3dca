"""Planning the round that bounds a fidelity. Start at `plan.py`."""
