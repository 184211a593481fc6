"""What a table, a figure and a claim are; the check; the report.

Nothing here imports Firedrake, or knows an experiment by name.
"""
