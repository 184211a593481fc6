"""Running experiments: workers, MPI ranks, finished cases, and the commands."""
