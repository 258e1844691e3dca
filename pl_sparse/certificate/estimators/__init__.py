"""Which settings measure an entry, what one shot says of it, and what can bias that."""
