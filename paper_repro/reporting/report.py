"""One self-contained HTML page for a referee: a short article, with its evidence folded below."""

import base64
import re
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from . import claims
from .contents import Verdicts
from .folders import COMMITTED
from .layout import grid
from .markup import plain
from .readings import ALTERNATIVES
from .records import command_of
from .results import Results
from .typesetting import Typesetter
from .verdicts import EXPERIMENTS, tally


def report_html(results: Results, origin: str) -> str:
    """`origin` says whose tables these are."""
    contents, tables, records = results.contents, results.tables, results.records
    verdicts, narrative = Verdicts(contents, tables), contents.narrative

    def command(table: str) -> str:
        owner = contents.owners[table]
        return command_of(records[owner]) if owner in records else f"paper-repro {owner}"

    figures = {
        drawing.name: {
            "drawing": drawing,
            "png": base64.b64encode(*drawing.files(tables, ["png"]).values()).decode(),
            "commands": [command(name) for name in drawing.tables],
        }
        for drawing in contents.drawable(tables)
    }
    shown = {
        name: {"table": table, "grid": grid(table, tables[name]), "command": command(name)}
        for name, table in contents.tables.items()
        if name in tables and table.layout
    }
    links = {name: (f"table-{name}", f"table {name.replace('_', ' ')}") for name in shown}
    for drawing in contents.drawable(tables):
        links.setdefault(drawing.name, (f"figure-{drawing.name}", drawing.caption.split(":")[0]))

    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    typesetter = Typesetter()
    environment.filters |= {"math": typesetter, "plain": plain, "tally": tally}
    return environment.get_template("report.html").render(
        narrative=narrative,
        origin=origin,
        warnings=results.warnings,
        own_runs=claims.own_runs(records),
        verdict=claims.in_words(verdicts, records, narrative.verdict),
        highlights=claims.in_words(verdicts, records, *narrative.highlights),
        theorems=[(one, claims.finding_of(one, verdicts)) for one in narrative.theorems],
        search=verdicts.search,
        EXPERIMENTS=EXPERIMENTS,
        groups=verdicts.groups,
        first_column=claims.first_column(verdicts),
        wording=claims,
        alternatives=ALTERNATIVES,
        links=links,
        figures=figures,
        tables=shown,
        readings=_readings(),
        records=records.values(),
        packages=sorted(
            {", ".join(map(" ".join, r["packages"].items())) for r in records.values()}
        ),
        outlines=typesetter.definitions,
    )


def _readings() -> list[list[str]]:
    """The rows of the first table in docs/readings.md, so that they are written once."""
    page = (COMMITTED / "docs" / "readings.md").read_text(encoding="utf-8")
    lines = re.findall(r"(?:^\|.*\n)+", page, re.MULTILINE)[0].splitlines()[2:]
    return [[_from_markdown(cell) for cell in re.split(r"(?<!\\)\|", line)[1:-1]] for line in lines]


def _from_markdown(text: str) -> str:
    text = re.sub(r"\[([^]]*)]\([^)]*\)", r"\1", text.strip().replace("\\|", "|"))
    return re.sub(r"\$`(.*?)`\$", r"$\1$", text).replace(r"\vert ", "|")
