"""What finished bounds imply for other states and observables. Nothing here is statistical."""
