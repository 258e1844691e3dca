"""The results of other libraries, one file for each."""
