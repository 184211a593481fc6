"""How a solver says that it has no minimiser."""

from ..statuses import Status


class Failure(Exception):
    """`status` is one word for tables, and the message gives the cause."""

    def __init__(self, status: Status, cause: str) -> None:
        super().__init__(cause)
        self.status = status
