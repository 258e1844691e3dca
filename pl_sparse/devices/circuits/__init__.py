"""From the user's circuit and a request to a tape, and from its samples to bits."""
