"""What a user states: the problem, its conditions and densities, and its mesh."""
