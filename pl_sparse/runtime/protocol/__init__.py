"""What a learner sees of a run: requests, its budget and its session."""
