"""What runs the experiments, and turns their tables into figures, verdicts and a report."""
