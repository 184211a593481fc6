import shutil

import pytest
from helpers import ROOT


@pytest.fixture
def stored(tmp_path):
    """A copy of the committed results, free to damage."""
    for name in ("tables", "records"):
        shutil.copytree(ROOT / name, tmp_path / "stored" / name)
    return tmp_path / "stored"
