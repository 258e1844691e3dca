"""What printing a result shows. layout.py puts the rows of the other files together."""
