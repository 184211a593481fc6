"""Files that are damaged, or that other programs write: each is read rightly or gets its cause."""

import json
import sys

import firedrake as fd
import pytest
from helpers import DATA, ROOT, succeed

from paper_repro import read_mesh

# A unit square. Its floor is in group 1, and so is its roof, but reversed.
SQUARE = {
    "4.1": """$MeshFormat|4.1 0 8|$EndMeshFormat|$PhysicalNames|1|1 1 "wall"|$EndPhysicalNames
$Entities|0 2 1 0|1 0 0 0 1 0 0 1 1 0|2 0 1 0 1 1 0 1 -1 0|7 0 0 0 1 1 0 1 -1 0|$EndEntities
$Nodes|1 5 1 5|2 7 0 5|1|2|3|4|5|0 0 0|1 0 0|1 1 0|0 1 0|0.5 0.5 0|$EndNodes
$Elements|3 6 1 6|1 1 1 1|1 1 2|1 2 1 1|2 3 4|2 7 2 4|3 1 2 5|4 2 3 5|5 3 4 5|6 4 1 5|$EndElements
""",
    "2.2": """$MeshFormat|2.2 0 8|$EndMeshFormat
$Nodes|5|1 0 0 0|2 1 0 0|3 1 1 0|4 0 1 0|5 0.5 0.5 0|$EndNodes
$Elements|6|1 1 2 1 1 1 2|2 1 2 -1 2 3 4
3 2 2 1 7 1 2 5|4 2 2 1 7 2 3 5|5 2 2 1 7 3 4 5|6 2 2 1 7 4 1 5|$EndElements
""",
}


@pytest.fixture
def edited(tmp_path):
    def read(version, *changes):
        text = SQUARE[version]
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "square.msh").write_text(text.replace("|", "\n"))
        return read_mesh(tmp_path / "square.msh")

    return read


@pytest.mark.parametrize(
    ("version", "changes"),
    [
        pytest.param("4.1", [], id="reversed in group 1"),
        pytest.param("2.2", [], id="negative tag"),
        pytest.param("4.1", [("2 7 0 5", "2 1 0 5")], id="nodes of an unlisted entity"),
        pytest.param("4.1", [("1 5 1 5", "1 5 0 0")], id="a wrong range of tags"),
        pytest.param("4.1", [("7 0 0 0 1", "7 nan 0 0 inf")], id="no bounding box"),
        pytest.param("2.2", [("Nodes|5|", "Nodes|6|9 nan 0 0|")], id="NaN in no cell"),
        pytest.param("2.2", [("|6|", "|7|9 1 2 0 3 1 3|")], id="a free line in no group"),
        pytest.param(
            "2.2", [(" 5|", " 9000000000000|"), ("|5 0.5", "|9000000000000 0.5")], id="gap"
        ),
        pytest.param("2.2", [("4 1 5|", "1 4 5|")], id="a clockwise cell"),
    ],
)
def test_what_is_unusual_but_clear_is_read(edited, version, changes):
    mesh = edited(version, *changes)
    assert mesh.num_cells() == 4
    assert fd.assemble(1 * fd.ds(1, domain=mesh)) == pytest.approx(2)
    assert fd.assemble(1 * fd.dx(1, domain=mesh)) == pytest.approx(1)


def test_format_4_without_entities(edited):
    entities = SQUARE["4.1"].splitlines()[1]
    mesh = edited("4.1", (entities, ""), ('1|1 1 "wall"', "0"))
    assert fd.assemble(1 * fd.dx(mesh)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("version", "old", "new", "cause"),
    [
        ("2.2", "4 1 5|", "4 1 99|", "node 99, which is not among the nodes"),
        ("4.1", "4 1 5|", "4 1 0|", "node 0, which is not"),
        ("4.1", "|2 3 4|", "|2 3 -4|", "node -4, which is not"),
        ("2.2", "|4 0 1 0", "|3 0 1 0", "node 3 twice"),
        ("4.1", "2 7 2 4", "2 8 2 4", r"surface 8, which \$Entities does not list"),
        ("4.1", "1 2 1 1", "1 3 1 1", r"curve 3, which \$Entities does not list"),
        ("4.1", "2 7 2 4", "1 1 2 4", "curve 1, whose dimension is not theirs"),
        ("4.1", "2 7 2 4", "9 7 2 4", "dimension 9"),
        ("4.1", "|2 0 1 0 1 1 0 1 -1", "|1 0 1 0 1 1 0 1 3", "curve 1 twice"),
        ("2.2", "Nodes|5|", "Nodes|4|", r"\$Nodes holds more than its counts"),
        ("2.2", "Nodes|5|", "Nodes|99999999999999|", r"\$Nodes holds less than its counts"),
        ("2.2", "Nodes|5|", "Nodes|-5|", r"\$Nodes does not start with a count"),
        ("2.2", "Elements|6|", "Elements|5|", r"\$Elements holds more"),
        ("2.2", "Elements|6|", "Elements|7|", r"\$Elements holds less"),
        ("2.2", "6 2 2 1", "6 2 -2 1", "count -2"),
        ("2.2", "2 3 5|5 2 2 1 7", "2 3|5 2 2 1 7", "'4' on line 17.*as many tags"),
        ("4.1", "1 5 1 5", "1 6 1 5", "count 6, and its blocks hold 5"),
        ("4.1", "3 6 1 6", "3 5 1 6", "count 5, and its blocks hold 6"),
        ("4.1", "3 6 1 6", "2 2 1 6", r"\$Elements holds more"),
        ("4.1", "2 7 0 5", "2 7 0 -5", "count -5"),
        ("4.1", "0 2 1 0", "0 2 2 0", r"\$Entities holds less"),
        ("4.1", "Names|1|", "Names|2|", "count 2, and 1 names"),
        ("4.1", '"wall"', "wall", "'1 1 wall'"),
        ("2.2", "0.5 0.5", "nan 0.5", r"node 5 is at \(nan, 0.5, 0.0\)"),
        ("4.1", "0.5 0.5 0", "0.5 0.5 1e999", "node 5 is at .*inf.*finite"),
        ("2.2", "0.5 0.5", "0,5 0,5", "'0,5' on line 10"),
        ("2.2", "0.5 0.5", "-1.#IND 0.5", "'-1.#IND' on line 10"),
        ("2.2", "4 1 5|", "4 1 4.5|", "'4.5' on line 19.*integer"),
        ("2.2", "6 2 2 1", "6 2 2 4294967297", "group with the number 4294967297"),
        ("2.2", "6 2 2 1", "6 777 2 1", "unknown element type 777"),
        ("2.2", "6 2 2 1 7", "26 26 2 2 1 2", "element of order 3, and no cell"),
        ("2.2", "4 1 5|", "4 1 1|", "no area, with the nodes 4, 1, 1"),
        ("2.2", "0.5 0.5", "0.5 0", "no area, with the nodes 1, 2, 5"),
        ("2.2", "0.5 0.5", "1.5 0.5", "overlap"),
        ("2.2", "4 1 5|", "4 2 1|", "overlap, at nodes 1, 2"),
        ("2.2", "0.5 0.5 0", "0.5 0.5 1", "coordinate plane, as at node 5"),
        ("2.2", "-1 2 3 4", "-1 2 2 4", "borders no saved cell, at nodes 2, 4"),
        ("2.2", "$EndNodes", "", r"no \$EndNodes"),
        ("4.1", "$Entities", "$Ent", r"\$Ent has no \$EndEnt,"),
        ("4.1", "$PhysicalNames", "$", r"\$ has no \$End,"),
        ("2.2", "$Nodes", "", r"\$EndNodes closes no section"),
        ("2.2", "Elements", "Other", r"no \$Elements"),
        ("2.2", "$Elements", "$Nodes|0|$EndNodes|$Elements", r"two different sections \$Nodes"),
        ("2.2", "2.2 0 8", "3 0 8", "format 3.*MshFileVersion"),
        ("2.2", "2.2 0 8", "2.2 1 8", "says binary"),
    ],
)
def test_damage_is_named(edited, version, old, new, cause):
    with pytest.raises(ValueError, match=f"square.msh .*{cause}"):
        edited(version, (old, new))


def test_a_cell_that_loses_a_number_and_becomes_a_line(edited):
    with pytest.warns(UserWarning, match=r"entry 4 of \$Elements seems to lack a number"):
        edited("2.2", ("4 2 2 1 7 2 3 5", "4 1 2 1 7 3 5"))


def test_a_binary_file_that_was_copied_as_text(tmp_path):
    whole = (DATA / "gmsh" / "binary_4.1.msh").read_bytes()
    (tmp_path / "copy.msh").write_bytes(whole.replace(b"\n", b"\r\n"))
    with pytest.raises(ValueError, match="copied as text"):
        read_mesh(tmp_path / "copy.msh")


@pytest.mark.slow
def test_random_damage():
    """The script fails on any other error than a refusal, and on a mesh that is misread."""
    done = succeed(sys.executable, ROOT / "benchmarks" / "fuzz_gmsh.py", 0, 500)
    counts = json.loads(done.stdout.splitlines()[-1])
    assert counts["refused"] > 300
    assert counts["same"] > 20
