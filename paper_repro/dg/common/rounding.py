"""The levels of rounding in double precision, whose unit is about 2e-16.

Each is relative: a quantity counts as zero if it is below that level times the size of the numbers
from which it was computed.
"""

LAST_DIGITS = 1e-14
"""What a few operations lose. A change by this share is in the last two digits of a number."""

NOISE = 1e-13
"""What a sum over many cells loses, as a share of the sum of the moduli of its terms."""

AMPLIFIED = 1e-10
"""What is left after rounding has been amplified, as by a linear solve or an eigensolver."""

GEOMETRY = 1e-9
"""What coordinates lose, as a share of the size of a cell or of the body.

It is this large because a cell can be a million times smaller than its distance from the origin.
"""

HALF_THE_DIGITS = 1e-8
"""What is left of a quantity whose square is only known to rounding."""
