"""How a solver says that it has no minimiser."""


class Failure(Exception):
    """`status` is one word for tables, and the message gives the cause."""

    def __init__(self, status: str, cause: str) -> None:
        super().__init__(cause)
        self.status = status
