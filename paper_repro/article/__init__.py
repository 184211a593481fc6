"""The text of the report: what holds in the paper, what is wrong in it, and the evidence."""
