"""This package holds finite element tools that know nothing of the problem or the method."""
