"""What runs the experiments, and turns their tables into figures, verdicts and a report."""


class InputError(ValueError):
    """A flag, file or folder that the user has to put right."""
