"""Bounds for a state that was fitted to recorded data, from shots that the fit did not see."""
