"""All that needs PennyLane: running rounds on its devices, and the sparse.qubit simulator."""
