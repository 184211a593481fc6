"""What each kind of penalty needs of a solve: its weights, its path, and its last checks."""

from ...method.settings import Method
from .kind import PenaltyKind
from .local import LocalPenalty
from .none import NoPenalty
from .paper import PaperPenalty

_KINDS: dict[str, type[PenaltyKind]] = {
    "local": LocalPenalty,
    "linear": PaperPenalty,
    "quadratic": PaperPenalty,
}


def kind_of(method: Method) -> type[PenaltyKind]:
    return NoPenalty if method.scheme == "conforming" else _KINDS[method.penalty]
