"""The manual's code runs and prints what it shows, and its reference leaves nothing out."""

import doctest
import importlib.util
import inspect
import os
import re
import shutil
import subprocess
import sys
import typing
from pathlib import Path

import numpy as np
import pytest
import yaml
from support import slow
from systems import IS_WINDOWS

import pdci
from pdci import _cli

pytestmark = pytest.mark.tooling
ROOT = Path(__file__).parents[2]
PAGES = {
    "README.md": ROOT / "README.md",
    **{page.relative_to(ROOT / "docs").as_posix(): page for page in ROOT.glob("docs/**/*.md")},
}
# These are not in the test extra: UMAP compiles for a minute, and the model needs PyTorch.
OTHER_LIBRARIES = {
    "guide/neighbour-graphs.md": ["umap", "openTSNE"],  # .ci/run installs these
    "guide/text-embeddings.md": ["sentence_transformers"],
}
STAND_IN_MODEL = """
import numpy

class SentenceTransformer(str):
    def encode(self, texts):
        if not isinstance(texts, str):
            return numpy.array([self.encode(text) for text in texts])
        return numpy.bincount(list(texts.encode()), minlength=256).astype("float32")
"""
MODULES = ["pdci", *(f"pdci.{path.stem}" for path in sorted(ROOT.glob("pdci/[a-z]*")))]
MODULES = [name for name in MODULES if name not in ("pdci.index", "pdci.py")]
EXAMPLE_ELSEWHERE = {
    "pdci.kernel",  # on its page
    "pdci.DiskIndex",  # under pdci.open, which makes one
    *(f"pdci.reference.{name}" for name in pdci.reference.__all__),  # at the top of the module
    *(f"pdci.documents.{name}" for name in ("Collection", "Hit", "Document")),  # where each is made
}
ONE_EXAMPLE_FOR_ALL = "pdci.langchain.PDCIVectorStore."  # its methods are LangChain's
# For a clone that was built in place, and not installed.
COMMAND = 'command -v pdci >/dev/null || pdci() { python -m pdci "$@"; }\n'


def blocks(name, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[name].read_text("utf-8"), re.M | re.S)


def run(command, folder):
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done.stdout


WITH_CODE = [name for name in sorted(PAGES) if blocks(name, r"(?:python[^\n]*|sh)")]
QUICK = ["README.md", "guide/getting-started.md"]


@pytest.mark.parametrize("name", [*QUICK, *slow(*(it for it in WITH_CODE if it not in QUICK))])
def test_a_pages_code(name, tmp_path):
    for library in OTHER_LIBRARIES.get(name, []):
        if importlib.util.find_spec(library) is None:
            pytest.skip(f"{library} is not installed")
    scripts = dict(blocks(name, r'python title="([\w.]+)"'))
    scripts["page.py"] = "\n".join(blocks(name, "python"))
    printed = ""
    for script, code in scripts.items():
        (tmp_path / script).write_text(code, "utf-8")
        printed += run([sys.executable, script], tmp_path)
    if IS_WINDOWS and not shutil.which("sh") and blocks(name, "sh"):
        pytest.skip("its Python ran, but Windows has no POSIX shell for the rest")
    if blocks(name, "sh"):
        printed += run(["sh", "-ec", COMMAND + "\n".join(blocks(name, "sh"))], tmp_path)
    for expected in blocks(name, "text"):
        assert expected in printed


@pytest.mark.slow
def test_the_page_on_text_embeddings_quotes_its_example_and_runs_with_any_model(tmp_path):
    code, example = blocks("guide/text-embeddings.md", "python"), "examples/semantic_search.py"
    assert (ROOT / example).read_text("utf-8").endswith(code[0])
    assert len((ROOT / example).read_text("utf-8").splitlines()) < 20
    (tmp_path / "sentence_transformers.py").write_text(STAND_IN_MODEL)
    (tmp_path / "page.py").write_text("\n".join(code), "utf-8")
    printed = run([sys.executable, "page.py"], tmp_path)
    assert sorted(re.findall(r"\w+/\w+", printed)) == ["help/password", "help/refunds"]


def test_every_flag_of_the_command_line_is_listed(capsys):
    def shown(*words):
        with pytest.raises(SystemExit):
            _cli.main([*words, "--help"])
        return capsys.readouterr().out

    commands = re.findall(r"^    (\w+)", shown(), re.M)
    flags = set(re.findall(r"(?<=[ \[])--?[a-zA-Z][\w-]*", "".join(map(shown, commands))))
    assert len(commands) >= 8
    assert len(flags) > 40
    pages = (PAGES[name] for name in ("command-line.md", "reference/reading-files.md"))
    listed = re.findall(r"`(?:pdci \w+ )?([\w-]+)", "".join(it.read_text("utf-8") for it in pages))
    flags = {flag.replace("query-", "") for flag in flags}  # one sentence covers these twins
    assert {*commands, *flags} - {*listed, "-h"} == set()


@pytest.mark.parametrize("name", sorted(PAGES))
def test_a_pages_links(name):
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", PAGES[name].read_text("utf-8"))
    assert [link for link in links if not (PAGES[name].parent / link).exists()] == []


def test_the_citation_names_this_version_and_the_paper():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert citation["version"] == pdci.__version__
    assert citation["preferred-citation"]["url"] in PAGES["README.md"].read_text("utf-8")


def test_the_tutorial_quotes_the_reference():
    tables = PAGES["tutorial.md"].read_text("utf-8").partition("## The scan")[0]
    quoted = re.findall(r"^\| [^|]+ \| `([^`]+)` \|$", tables, re.M)
    source = (ROOT / "pdci/reference.py").read_text("utf-8")
    assert len(quoted) > 10
    assert [line for line in quoted if line not in source] == []


def test_the_architectures_steps_are_where_it_says():
    steps = re.findall(r"`([\w.]+)` in `([\w/.]+)`", PAGES["architecture.md"].read_text("utf-8"))
    assert len(steps) > 15
    for name, file in steps:
        source = (ROOT / "pdci" / file).read_text("utf-8")
        for part in name.split("."):
            assert re.search(rf"^ *(class|c?def)[\w ]* {part}\b", source, re.M), (name, file)


def test_the_quick_start_on_a_users_file(tmp_path):
    np.save(tmp_path / "points.npy", np.random.default_rng(0).random((300, 4, 4)))
    printed = run([sys.executable, ROOT / "examples/quickstart.py", "points.npy"], tmp_path)
    assert "150 points of dimension 16" in printed
    assert re.search(r"exact .* recall 1\.000", printed)


def public_names(module):
    """Its classes and functions, and the methods that pdci gives those classes."""
    for name in [*module.__all__, *["open"] * hasattr(module, "open")]:
        if callable(thing := getattr(module, name)):
            yield f"{module.__name__}.{name}", thing
        for method_name, method in inspect.getmembers(thing, inspect.isfunction):
            is_ours = inspect.isclass(thing) and method.__module__.startswith("pdci")
            if is_ours and not method_name.startswith("_"):
                yield f"{module.__name__}.{name}.{method_name}", method


@pytest.mark.parametrize("module", MODULES)
def test_the_docstrings_examples(module, tmp_path, monkeypatch):
    module = importlib.import_module(module)
    runner, report = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS, verbose=False), []
    for name, thing in [(module.__name__, module), *public_names(module)]:
        (tmp_path / name).mkdir()
        monkeypatch.chdir(tmp_path / name)
        names = {"pdci": pdci, "numpy": np}
        examples = doctest.DocTestParser().get_doctest(thing.__doc__ or "", names, name, name, 0)
        runner.run(examples, out=report.append)
    assert runner.tries
    assert not runner.failures, "".join(report)


@pytest.mark.parametrize("module", MODULES)
def test_help_opens_with_a_short_signature_whose_types_resolve(module):
    for name, thing in public_names(importlib.import_module(module)):
        function = thing.__init__ if inspect.isclass(thing) else thing
        if inspect.isfunction(function):
            typing.get_type_hints(function)
            types = map(inspect.formatannotation, function.__annotations__.values())
            assert max(map(len, types), default=0) < 120, name
            assert len(str(inspect.signature(function))) < 400, name


@pytest.mark.parametrize("module", MODULES)
def test_every_public_name_is_in_the_reference_with_an_example(module):
    module = importlib.import_module(module)
    pages = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/reference/*.md"))
    listed = set(re.findall(r"^::: (\S+)", pages, re.M))
    for name, thing in public_names(module):
        assert listed & {name, name.rpartition(".")[0], module.__name__}, name
        is_elsewhere = name in EXAMPLE_ELSEWHERE or name.startswith(ONE_EXAMPLE_FOR_ALL)
        assert "Example:" in (thing.__doc__ or "") or is_elsewhere, name
