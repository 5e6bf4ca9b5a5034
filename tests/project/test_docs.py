"""The docs' code runs, prints what they say, and quotes the reference as it is."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.tooling
ROOT = Path(__file__).parents[2]
PAGES = {page.name: page for page in (ROOT / "README.md", *ROOT.glob("docs/*.md"))}


def blocks(name, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[name].read_text(), re.M | re.S)


def run(command, folder):
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("name", [n for n in sorted(PAGES) if blocks(n, "(?:python|sh)")])
def test_a_pages_code(name, tmp_path):
    (tmp_path / "page.py").write_text("\n".join(blocks(name, "python")))
    printed = run([sys.executable, "page.py"], tmp_path)
    printed += run(["sh", "-ec", "\n".join(blocks(name, "sh"))], tmp_path)
    for expected in blocks(name, "text"):
        assert expected in printed


@pytest.mark.parametrize("name", sorted(PAGES))
def test_a_pages_links(name):
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", PAGES[name].read_text())
    assert [link for link in links if not (PAGES[name].parent / link).exists()] == []


def test_the_tutorial_quotes_the_reference():
    tables = PAGES["tutorial.md"].read_text().partition("## The scan")[0]
    quoted = re.findall(r"^\| [^|]+ \| `([^`]+)` \|$", tables, re.M)
    source = (ROOT / "pdci/reference.py").read_text()
    assert len(quoted) > 10
    assert [line for line in quoted if line not in source] == []


def test_the_quick_start_on_a_users_file(tmp_path):
    np.save(tmp_path / "points.npy", np.random.default_rng(0).random((300, 4, 4)))
    printed = run([sys.executable, ROOT / "examples/quickstart.py", "points.npy"], tmp_path)
    assert "150 points of dimension 16" in printed
    assert re.search(r"exact .* recall 1\.000", printed)
