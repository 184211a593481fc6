"""The harness runs the experiments, and turns their tables into figures, verdicts and a report.

`running` computes cases and has the commands. `reporting` lies beneath it, and works on tables
alone. Neither knows an experiment by name: `paper_repro.catalogue` hands the experiments over.
"""


class InputError(ValueError):
    """The user has to put a flag, a file or a folder right.

    The command line prints the message in one line, without a traceback, and exits with 2.
    """
