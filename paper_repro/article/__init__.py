"""This package holds the text of the report: what holds in the paper, what does not, and why."""
