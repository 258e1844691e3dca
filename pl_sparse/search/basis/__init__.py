"""Finding the product basis in which a state is sparse."""
