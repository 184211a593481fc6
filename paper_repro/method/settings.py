"""The choice of discretisation."""

from dataclasses import dataclass

from ..arguments import is_finite_above, require_choice, require_integer

SCHEMES = ("projected", "averaged", "lifted", "jumps_only", "incomplete", "conforming")
PENALTIES = ("local", "linear", "quadratic")
BOUNDARIES = ("nitsche", "penalty")
FACET_SIZES = ("facet", "cell")


@dataclass(frozen=True)
class Method:
    """A discrete energy: scheme, degree and penalty. The defaults need no tuning."""

    scheme: str = "projected"
    degree: int = 1
    penalty: str = "local"
    alpha: float | str = "auto"
    boundary: str = "nitsche"
    facet_size: str = "facet"
    quadrature_degree: int | None = None

    def __post_init__(self) -> None:
        require_choice("scheme", self.scheme, SCHEMES)
        require_choice("penalty", self.penalty, PENALTIES)
        require_choice("boundary", self.boundary, BOUNDARIES)
        require_choice("facet_size", self.facet_size, FACET_SIZES)
        require_integer("degree", self.degree, 1)
        # Plain numbers, so that a method made from NumPy scalars can be stored.
        object.__setattr__(self, "degree", int(self.degree))
        if self.quadrature_degree is not None:
            require_integer("quadrature_degree", self.quadrature_degree, 0)
            object.__setattr__(self, "quadrature_degree", int(self.quadrature_degree))
        if self.alpha != "auto":
            if not is_finite_above(self.alpha, 0):
                raise ValueError(
                    f"alpha must be a positive finite number or 'auto', not {self.alpha!r}"
                )
            object.__setattr__(self, "alpha", float(self.alpha))
