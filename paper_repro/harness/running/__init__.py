"""This package defines what an experiment is, computes its cases, and has the commands.

    experiment + flags -> cases -> rows -> tables, which `reporting` takes from there

Under MPI, all ranks compute each case together, and only rank 0 prints and writes.
"""
