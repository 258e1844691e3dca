"""The file that keeps every shot: its lines, its replay and its versions."""
