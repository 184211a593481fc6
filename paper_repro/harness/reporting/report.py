"""This module typesets the report for a referee, as a PDF or as an HTML page.

It gathers the computed content as JSON. The article's Typst source places that content, with the
functions of report.typ and evidence.typ. No text from a table or a record is ever read as Typst
markup.
"""

import json
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import typst

from ... import __version__
from ...display.grids import Grid
from ...display.markup import plain, typst_parts
from . import claims
from .contents import Judgement, Verdicts
from .layout import grid
from .narrative import Narrative
from .readings import ALTERNATIVES, FULL_CELL_SIZE, NCG
from .records import Record, command_of, is_failure
from .results import Results
from .verdicts import EXPERIMENTS, Finding

Json = dict[str, object]

_REVISION_LENGTH = 13
"""The report shows this many characters of a commit, which is enough to identify it."""

_TEMPLATES = [
    Path(__file__).with_name(name) for name in ("report.typ", "evidence.typ", "report.css")
]


def typeset(results: Results, narrative: Narrative, origin: str, kind: str) -> bytes:
    """Return the report as a file of the `kind` "pdf" or "html".

    `origin` is a phrase that says whose tables these are.
    """
    source, pictures = narrative.article, "pdf" if kind == "pdf" else "png"
    with TemporaryDirectory() as name:
        folder = Path(name)
        for path in (source, source.with_suffix(".bib"), *_TEMPLATES):
            shutil.copy(path, folder)
        for drawing in results.contents.drawable(results.tables):
            for file, picture in drawing.files(results.tables, [pictures]).items():
                (folder / file).write_bytes(picture)
        (folder / "results.json").write_text(json.dumps(_content(results, narrative, origin)))
        # With only Typst's own fonts, every machine gives the same pages.
        compiler = typst.Compiler(folder / source.name, ignore_system_fonts=True)
        document = compiler.compile(format="pdf" if kind == "pdf" else "html")
    assert isinstance(document, bytes)
    return document


def _content(results: Results, narrative: Narrative, origin: str) -> Json:
    """Return all that the report takes from the tables. Text with formulas is in `typst_parts`."""
    contents, tables, records = results.contents, results.tables, results.records
    verdicts = Verdicts(contents, tables)

    def command(table: str) -> str:
        owner = contents.owners[table]
        return command_of(records[owner]) if owner in records else f"paper-repro {owner}"

    return {
        "version": __version__,
        "date": max((str(record["finished"])[:10] for record in records.values()), default=None),
        "origin": origin,
        "own_runs": claims.own_runs(records),
        "warnings": results.warnings,
        "words": _texts(
            rule=claims.RULE,
            coarse=claims.COARSE,
            all_choices=claims.COMBINATIONS,
            no_verdict=claims.NO_VERDICT,
        ),
        "verdict": [
            _passage(words) for words in claims.overall_verdict(verdicts, narrative, records)
        ],
        "findings": {
            name: [_passage(words) for words in claims.in_words(verdicts, records, passage)]
            for name, passage in narrative.findings.items()
        },
        "errata": [
            _texts(place=place, printed=one.printed, counterexample=text, repair=one.repair)
            for one, place, text in claims.errata(verdicts, narrative, records)
        ],
        "first_column": claims.first_column(verdicts),
        "statements": [
            _statement(judgement)
            for judgement in verdicts.groups[EXPERIMENTS]
            if not judgement.claim.special_case_of
        ],
        "theorems": [
            _texts(name=one.name, gist=one.gist, test=one.test)
            | {
                key: _verdict(claims.together(tests, verdicts)) if tests else None
                for key, tests in (("printed", one.claims), ("repaired", one.repaired))
            }
            | {"has_hindsight": any(test.hindsight for test in (*one.claims, *one.repaired))}
            for one in narrative.theorems
        ],
        "figures": {
            drawing.name: {
                "caption": typst_parts(drawing.caption),
                "alt": plain(drawing.caption),
                "commands": list(dict.fromkeys(map(command, drawing.tables))),
            }
            for drawing in contents.drawable(tables)
        },
        "tables": {
            name: _grid(grid(table, tables[name]))
            | {"title": typst_parts(table.title), "command": command(name)}
            for name, table in contents.tables.items()
            if name in tables and table.layout
        },
        "groups": {title: [*map(_evidence, group)] for title, group in verdicts.groups.items()},
        "alternatives": {r.heading: typst_parts(meaning) for r, meaning in ALTERNATIVES.items()},
        "all_choices": _grid(claims.combinations_grid(verdicts)),
        "records": [_provenance(record) for record in records.values()],
    }


def _texts(**texts: str) -> Json:
    return {name: typst_parts(text) for name, text in texts.items()}


def _passage(words: tuple[str, str]) -> Json:
    return _texts(headline=words[0], text=words[1])


def _verdict(found: Finding) -> Json:
    """Return the word of a verdict, and the `kind` by which report.typ picks its colour."""
    return {"kind": found.verdict.replace(" ", "-"), "word": claims.short(found)}


def _grid(table: Grid) -> Json:
    return {
        "header": [*map(typst_parts, table.header)],
        "rows": [[*map(typst_parts, row)] for row in table.rows],
        "notes": [*map(typst_parts, table.notes)],
    }


def _statement(judgement: Judgement) -> Json:
    """Return one line of the article's table of the statements in Section 5."""
    findings = (
        judgement.finding,
        judgement.on_full_meshes[FULL_CELL_SIZE],
        judgement.alternatives[NCG],
    )
    return _texts(statement=judgement.claim.statement) | {
        "verdicts": [*map(_verdict, findings)],
        "has_hindsight": bool(judgement.claim.hindsight),
        "control": claims.control_words(judgement.control),
    }


def _evidence(judgement: Judgement) -> Json:
    """Return the entry of one claim in the appendix of the HTML page."""
    claim, found = judgement.claim, judgement.finding
    findings = [("The verdict", found), *claims.other_findings(judgement)]
    return _texts(statement=claim.statement, source=claim.source) | {
        "name": claim.name,
        "shown_in": claim.shown_in,
        "verdict": _verdict(found),
        "notes": [_passage(note) for note in claims.notes_on(claim)],
        "findings": [
            {"label": label, "count": one.count, "grid": one.evidence and _grid(one.evidence)}
            for label, one in findings
        ],
        "alternatives": [
            _verdict(other) | {"differs": reading in judgement.differences}
            for reading, other in judgement.alternatives.items()
        ],
    }


def _provenance(record: Record) -> Json:
    """Return the line of one run record in the appendix, in the order of evidence.typ's header."""
    code, cases = record["code"], record["cases"]
    revision = str(code.get("revision") or f"version {code.get('version')}")
    failed = [case for case in cases if is_failure(case["status"])]
    cells = (
        record["experiment"],
        record["finished"],
        revision.removesuffix("+changes")[:_REVISION_LENGTH]
        + " with changes" * revision.endswith("+changes"),
        code.get("digest"),
        record["ranks"],
        len(cases),
        len(failed),
        f"{sum(float(case['seconds']) for case in cases):.0f} s",
    )
    packages = ", ".join(f"{name} {version}" for name, version in record["packages"].items())
    return {"cells": [*map(str, cells)], "packages": packages}
