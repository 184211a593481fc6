"""How a solver says that it has no minimiser."""

from .statuses import Status


class Failure(Exception):
    """`status` is one word for tables, and the message gives the cause."""

    def __init__(self, status: Status, cause: str) -> None:
        super().__init__(cause)
        self.status = status

    def __reduce__(self) -> tuple[type["Failure"], tuple[Status, str]]:
        """Let one rank send it to the others."""
        return Failure, (self.status, str(self))


class BesideLocalMinimum(Failure):
    """The solver has come to rest, but further away the energy falls without bound."""

    def __init__(self, value: float, is_collapsed: bool = True) -> None:
        point = f"{'collapsed ' * is_collapsed}local minimum with energy {value:.6g}"
        way = "" if is_collapsed else ", which continuation=False accepts"
        cause = f"the discrete energy falls without bound, beside a {point}{way}"
        super().__init__(Status.UNBOUNDED, cause)
