"""Values for the outcomes of settings that somebody else chose."""
