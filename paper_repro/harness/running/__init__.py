"""What an experiment is, and running it: workers, MPI ranks, finished cases, the commands.

Nothing here knows an experiment by name.
"""
