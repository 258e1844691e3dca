"""Which settings to measure, and with how many shots."""
