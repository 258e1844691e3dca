"""Maximum likelihood over a basis, a support and a rank."""
