import doctest
import re
import subprocess
import sys

import pytest

from lengthmax import Tokenizer
from support.docs import ROOT, code_blocks
from support.server import shared_server

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])


def test_the_library_page_is_true():
    results = doctest.testfile(str(ROOT / "docs/reference/library.md"), module_relative=False)
    assert (results.failed, results.attempted > 0) == (0, True)


@pytest.mark.parametrize("page", ["README.md", "docs/start-here.md"])
def test_the_first_pages_python_runs(page):
    script = "\n".join(code_blocks(page, "python"))
    script = script.replace("127.0.0.1:50051", shared_server().address)
    assert script
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_index_lists_every_page():
    index = ROOT / "docs/README.md"
    listed = {index.parent / path for path in re.findall(r"\]\(([^)#]+)", index.read_text())}
    assert set(ROOT.glob("docs/**/*.md")) - listed == {index}


def test_the_format_pages_example_loads():
    (example,) = code_blocks("docs/reference/formats.md", "json")
    assert Tokenizer.from_bytes(example.encode()) == Tokenizer.from_tokens(["one of", " the"])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.S)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            slugs = [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in headings]
            assert anchor in slugs, f"{path}#{anchor}"
