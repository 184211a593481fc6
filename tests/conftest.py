import shutil

import pytest
from helpers import ROOT, collect_garbage_rarely

# The longest go first, so that the two cores end together.
FIRST = (
    *("test_orders", "test_energy", "test_examples", "test_gallery"),
    *("test_first_run", "test_mpi", "test_check"),
)
LAST = ("test_bad_input", "test_claims", "test_tables")


def pytest_pycollect_makemodule():
    collect_garbage_rarely()  # not at import: workers would inherit the variables that MPI sets


def pytest_collection_modifyitems(items):
    order = [*FIRST, "others", *LAST]
    items.sort(
        key=lambda item: order.index(item.path.stem if item.path.stem in order else "others")
    )


@pytest.fixture
def stored(tmp_path):
    """A copy of the committed results, free to damage."""
    for name in ("tables", "records"):
        shutil.copytree(ROOT / name, tmp_path / "stored" / name)
    return tmp_path / "stored"
