import pytest

import pdci.documents


@pytest.fixture
def notes(tmp_path):
    with pdci.documents.open(tmp_path / "notes", dim=2) as collection:
        yield collection
