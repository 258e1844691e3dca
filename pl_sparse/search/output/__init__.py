"""From an estimate to the state and the diagnosis that a user sees."""
