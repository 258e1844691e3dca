"""The single-qubit gates that bring a target nearest to the state. Other shots verify them."""
