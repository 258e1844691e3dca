"""Counts in CSV and JSON files, and in tables."""
