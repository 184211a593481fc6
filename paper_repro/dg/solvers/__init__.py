"""From a problem to its minimiser: the start, continuation, and what each penalty needs."""
