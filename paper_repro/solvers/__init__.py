"""Newton, conjugate gradients, continuation and the start; and `minimise`, which uses them."""
