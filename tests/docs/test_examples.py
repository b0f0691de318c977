"""Every Python example in the README and the manual runs, page by page, and every link leads somewhere."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import bioecon_opt as bo

ROOT = Path(__file__).parents[2]
PAGES = {str(p.relative_to(ROOT)): p for p in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]}


def code(page):
    return re.findall(r"^```python\n(.*?)^```", PAGES[page].read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [page for page in PAGES if code(page)])
def test_examples_run(page, tmp_path):
    script = tmp_path / "page.py"
    script.write_text("\n".join(code(page)), encoding="utf-8")
    run = subprocess.run(
        [sys.executable, "-X", "utf8", script], cwd=tmp_path, capture_output=True, check=False
    )
    assert run.returncode == 0, run.stderr.decode()


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", PAGES[page].read_text(encoding="utf-8"))
    assert [t for t in targets if not (PAGES[page].parent / t).exists()] == []


def test_the_api_page_names_all_that_is_public():
    text = PAGES["docs/api.md"].read_text(encoding="utf-8")
    methods = [name for kind in (bo.Problem, bo.Solution) for name in vars(kind) if not name.startswith("_")]
    assert [name for name in bo.__all__ + methods if not re.search(rf"\.{name}\b", text)] == []
