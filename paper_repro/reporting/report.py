"""One self-contained HTML page for a referee."""

import base64
import re
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup, escape

from .claims import judge_all
from .figures import drawable
from .folders import COMMITTED
from .layout import grid
from .records import read_records
from .schema import TABLES, Tables
from .verdicts import tally


def report_html(tables: Tables, records_folder: Path) -> str:
    records = read_records(records_folder)
    commands = {record["experiment"]: _command(record) for record in records}

    def command(table: str) -> str:
        experiment = TABLES[table].experiment
        return commands.get(experiment, f"paper-repro {experiment}")

    figures = [
        {
            "name": drawing.name,
            "caption": drawing.caption,
            "png": base64.b64encode(drawing.files(tables)[f"{drawing.name}.png"]).decode(),
            "commands": [command(name) for name in drawing.tables],
        }
        for drawing in drawable(tables)
    ]
    shown = [
        {"table": table, "grid": grid(table, tables[name]), "command": command(name)}
        for name, table in TABLES.items()
        if name in tables and table.for_reading
    ]
    links = {entry: (f"table-{entry}", entry.replace("_", " ")) for entry in tables}
    for drawing in drawable(tables):
        links.setdefault(drawing.name, (f"figure-{drawing.name}", drawing.caption.split(":")[0]))

    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    return environment.get_template("report.html").render(
        groups=judge_all(tables),
        tally=tally,
        links=links,
        figures=figures,
        tables=shown,
        readings=_readings(),
        records=records,
        packages=sorted({", ".join(map(" ".join, r["packages"].items())) for r in records}),
        is_partial=any(record["settings"] for record in records),
    )


def _command(record: dict[str, Any]) -> str:
    words = ["paper-repro", record["experiment"]]
    for flag, value in record["settings"].items():
        words += [f"--{flag}", *(map(str, value) if isinstance(value, list) else ())]
    return " ".join(words)


def _readings() -> list[list[Markup]]:
    """The rows of the table in docs/readings.md, so that they are written once."""
    lines = (COMMITTED / "docs" / "readings.md").read_text(encoding="utf-8").splitlines()
    rows = [re.split(r"(?<!\\)\|", line)[1:-1] for line in lines if line.startswith("|")]
    return [[_inline(cell.strip().replace("\\|", "|")) for cell in row] for row in rows[2:]]


def _inline(text: str) -> Markup:
    return Markup(re.sub(r"`([^`]*)`", r"<code>\1</code>", str(escape(text))))
