"""Formulas for the report, as outlines from matplotlib: they need no script, font or network."""

import re

import matplotlib.style
from markupsafe import Markup, escape
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import TextPath

from .drawing import STYLE
from .markup import converted, plain

_EM = 200  # units of an outline, which are then whole numbers
_SCALE = 1.04 / _EM  # the page's serif fonts are a little larger than STIX
_COMMANDS = {Path.MOVETO: "M", Path.LINETO: "L", Path.CURVE3: "Q", Path.CURVE4: "C"}


class Typesetter:
    """Each formula is outlined once, in `definitions`, and used wherever it stands."""

    def __init__(self) -> None:
        self._uses: dict[str, str] = {}
        self._outlines: list[str] = []

    def __call__(self, text: str) -> Markup:
        return Markup(converted(text, _prose, self._formula))

    def definitions(self) -> Markup:
        return Markup(f'<svg class="outlines"><defs>{"".join(self._outlines)}</defs></svg>')

    def _formula(self, tex: str) -> str:
        if tex not in self._uses:
            with matplotlib.style.context(["default", STYLE]):
                path = TextPath((0, 0), f"${tex}$", _EM, FontProperties(math_fontfamily="stix"))
            steps = "".join(
                _COMMANDS[code] + " ".join(f"{value:.0f}" for value in points)
                if code in _COMMANDS
                else "Z"
                for points, code in path.iter_segments()
            )
            name, box = f"formula-{len(self._uses)}", path.get_extents().padded(3)
            self._outlines.append(f'<path id="{name}" transform="scale(1 -1)" d="{steps}"/>')
            self._uses[tex] = (
                f'<svg class="formula" role="img" aria-label="{escape(plain(f"${tex}$"))}" '
                f'viewBox="{box.x0:.0f} {-box.y1:.0f} {box.width:.0f} {box.height:.0f}" '
                f'style="width:{box.width * _SCALE:.2f}em;vertical-align:{box.y0 * _SCALE:.2f}em">'
                f'<use href="#{name}"/></svg>'
            )
        return self._uses[tex]


def _prose(text: str) -> str:
    return re.sub(r"`([^`]*)`", r"<code>\1</code>", str(escape(text)))
