"""What a run returns, how it prints, and its files."""
