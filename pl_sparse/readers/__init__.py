"""Data as people have it: providers' results, tables, files and calibrations.

Other libraries' objects are recognised by their classes' names, so none of them is imported.
docs/reference/reading-data.md lists the forms.
"""
