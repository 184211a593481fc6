"""This script runs `read_mesh` on damaged copies of the tests' Gmsh files.

The arguments are the first seed and the one after the last, by default 0 and 100000. Time and
memory are capped. The reader must refuse a copy, warn of it, or return the original's mesh, unless
the damage has only changed a value. A line that loses or gains a number may still fit its counts,
and the mesh then has other groups.
"""

import faulthandler
import json
import random
import re
import resource
import sys
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import psutil

from paper_repro import read_mesh
from paper_repro.dg.fem.spaces import corners_of, geometry_degree
from paper_repro.dg.meshes.names import FACETS, REGIONS, names_of, tags_of

SAMPLES = sorted((Path(__file__).parents[1] / "tests" / "data" / "gmsh").glob("*.msh"))
# Reading a copy may take this long, and this much further memory. A sound reader needs far less.
SECONDS, MORE_BYTES = 20, 1 << 30
# A word of a file is replaced by one of these extreme numbers, or by one of the words after them.
NUMBERS = [*b"0 1 -1 2 3 99 0.5 2147483648".split(), b"9" * 15, b"9" * 30, b"1e300"]
NO_NUMBERS = [b"nan", b"-inf", b"1e999", b"x", b"1,5", b"1-1", b"\0", b"$"]


def span_of(pattern: bytes, data: bytes, rng: random.Random) -> tuple[int, int]:
    """Return the beginning and the end of a random match of the pattern."""
    return rng.choice([found.span() for found in re.finditer(pattern, data)])


def damage(data: bytes, rng: random.Random) -> tuple[str, bytes, bool]:
    """Return a kind of damage, a copy with it, and whether that may be another valid mesh."""
    is_text = b"\0" not in data
    word, line = span_of(rb"\S+", data, rng), span_of(rb".*\n", data, rng)
    at, number = rng.randrange(len(data)), data[slice(*word)]
    nearby = b"%d" % (int(number) + rng.choice((-1, 1))) if number.isdigit() else b"7"
    edits = {
        "cut": ((at, len(data)), b"", data[:at].rstrip().endswith(b"$EndElements")),
        "line lost": (line, b"", False),
        "line twice": (line, 2 * data[slice(*line)], False),
        "word lost": (word, b"", False),
        "word twice": (word, number + b" " + number, b'"' in data[slice(*line)] + number),
        "no number": (word, rng.choice(NO_NUMBERS), not is_text),
        "extreme": (word, rng.choice(NUMBERS), True),
        "off by one": (word, nearby, True),
        "byte": ((at, at + 1), rng.randbytes(1), True),
        "int": ((at, at + 4), rng.choice([b"\xff" * 4, b"\0" * 4, b"\xff\xff\xff\x7f"]), True),
    }
    kind = rng.choice(list(edits))
    (start, end), new, may_differ = edits[kind]
    return kind, data[:start] + new + data[end:], may_differ or b'"' in number


def contents(path: Path) -> list[object] | None:
    """Return a file's cells, vertex count, groups and warning count, or None if it is refused."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            mesh = read_mesh(path)
    except ValueError as error:
        if not str(error).startswith(f"{path} "):
            raise
        return None
    corners = corners_of(mesh)
    if not (np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) > 0).all():
        raise AssertionError("a cell has no volume")
    found: list[object] = [corners.tolist(), (mesh.num_vertices(), geometry_degree(mesh))]
    for kind in (FACETS, REGIONS):
        plex = mesh.topology_dm
        members = {tag: set(plex.getStratumIS(kind, tag).indices) for tag in tags_of(mesh, kind)}
        found += [members, names_of(mesh, kind)]
    return [*found, sum(note.category is UserWarning for note in caught)]


def judged(found: list[object] | None, right: list[object], kind: str, may_differ: bool) -> str:
    """Return the verdict on the `contents` of a copy, given the `right` ones of the original."""
    if found is None or found == right:
        return "same" if found else "refused"
    if found[-1] > right[-1]:
        return "warned"
    if may_differ:
        return "another mesh"
    return "other groups" if kind.startswith("word") and found[:2] == right[:2] else "misread"


def main(first: int = 0, end: int = 100_000) -> int:
    """Try the seeds, count the verdicts, and return 1 after a misreading or a crash."""
    originals = {path: found for path in SAMPLES if (found := contents(path))}
    limit = psutil.Process().memory_info().vms + MORE_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
    counts, slowest = Counter[str](), 0.0
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "copy.msh")
        for seed in range(first, end):
            rng = random.Random(seed)
            sample = rng.choice(list(originals))
            kind, data, may_differ = damage(sample.read_bytes(), rng)
            copy.write_bytes(data)
            faulthandler.dump_traceback_later(SECONDS, exit=True)
            start, detail = time.perf_counter(), ""
            try:
                verdict = judged(contents(copy), originals[sample], kind, may_differ)
            except Exception as error:
                verdict, detail = "crashed", repr(error)
            slowest = max(slowest, time.perf_counter() - start)
            counts[verdict] += 1
            if verdict in ("misread", "crashed"):
                print(f"seed {seed}, {sample.name}, {kind}: {verdict} {detail}", flush=True)
    faulthandler.cancel_dump_traceback_later()
    print(json.dumps({**counts, "slowest in seconds": round(slowest, 2)}))
    return int(counts["misread"] + counts["crashed"] > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
