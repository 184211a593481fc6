"""This package defines tables, figures and claims, and makes from them all that a reader sees.

The stored CSV tables are its only numerical input:

    CSV tables -> tables for reading, and figures
               -> verdicts on the claims -> claims.md, claims.csv and the report

Nothing here imports Firedrake or MPI, so no call is collective.
"""
