"""What every layer shares: errors, checks of arguments, bits, matrices, records and states."""
