"""The steps that the learners share."""
