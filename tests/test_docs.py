"""Runs the manual. A block that starts with a file's name is saved; `sh` and `python` blocks are run, in order."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from cosim import shipped
from cosim.master.planning.plan import Plan
from cosim.scenario.loading import load
from tests import commands

pytestmark = pytest.mark.slow

PAGES = [commands.ROOT / "README.md", *sorted((commands.ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(kind for kind, _ in blocks(page))], ids=lambda page: page.name
)
def test_the_examples_run(page):
    names = {}
    shutil.copytree(commands.ROOT / "examples", "examples")
    for kind, text in blocks(page):
        if file := re.match(r"(?:#|//) (\w+\.\w+)\n", text):
            Path(file[1]).write_text(text, "utf-8")
        elif kind == "python":
            exec(text, names)
        elif kind:
            assert kind == "sh", f"a {kind} block that is neither saved nor run"
            for line in text.splitlines():
                if not line.startswith(("cosim", "rgpm")):
                    printed = subprocess.run(
                        line, shell=True, check=True, capture_output=True, text=True
                    ).stdout.strip()
                    assert not printed or f"It prints `{printed}`" in page.read_text("utf-8")
                    continue
                status = re.search(r"# exit status (\d)", line)
                commands.finish(commands.start(*shlex.split(line, comments=True)), int(status[1]) if status else 0)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_guide_shows_the_ovens_files_as_they_are():
    shown = [text for _, text in blocks(commands.ROOT / "docs" / "fit.md")]
    assert all(
        (commands.ROOT / "examples/oven" / name).read_text("utf-8") in shown for name in ("Oven.mo", "oven.yaml")
    )


def test_the_notebook_runs():
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(commands.ROOT / "examples" / "own_controller.ipynb", 4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": "."}}).execute()
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in data for data in shown) == 1 and Path("tuned.yaml").is_file()


def test_no_shipped_scenario_prints_a_note():
    assert {name: notes for name in shipped.scenarios() if (notes := Plan(load(name)).warnings)} == {}
