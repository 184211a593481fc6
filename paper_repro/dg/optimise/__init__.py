"""Newton's method and conjugate gradients, for any objective. Nothing here knows a mesh."""
