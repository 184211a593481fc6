"""What each kind of penalty needs of a solve: its weights, its path, and its last checks."""

from ...method.settings import Method, Penalty
from .kind import PenaltyKind
from .local import LocalPenalty
from .none import NoPenalty
from .own import OwnPenalty
from .paper import PaperPenalty

_KINDS: dict[str, type[PenaltyKind]] = {
    "local": LocalPenalty,
    "linear": PaperPenalty,
    "quadratic": PaperPenalty,
}


def kind_of(method: Method) -> type[PenaltyKind]:
    if method.scheme == "conforming":
        return NoPenalty
    return OwnPenalty if isinstance(method.penalty, Penalty) else _KINDS[method.penalty]
