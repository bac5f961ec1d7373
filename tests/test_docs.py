"""The examples in the docs run, and the links lead somewhere."""

import re
import shlex

import pytest
from click.testing import CliRunner

from docs import make_columns
from scdask.cli import main
from tests.samples import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Shell examples elsewhere name files and clusters that only the reader has.
RUNNABLE_COMMANDS = {"README.md", "tutorial.md", "promotions.md", "markets.md"}

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@each_page
def test_examples_run(page, tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / "docs" / "images").mkdir(parents=True)
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": __name__}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.M | re.S):
        if language == "python":
            exec(code, namespace)
        elif language == "sh" and page.name in RUNNABLE_COMMANDS:
            for line in code.replace("\\\n", "").splitlines():
                if line.startswith("scdask "):
                    output = CliRunner().invoke(main, shlex.split(line, comments=True)[1:])
                    assert output.exit_code == 0, output.output


@each_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in slugs, f"{path}#{anchor}"


def test_the_reference_names_every_flag():
    text = "".join((ROOT / "docs" / name).read_text() for name in ("reference.md", "data.md"))
    options = main.get_command(None, "placebo").params
    flags = [flag for option in options for flag in option.opts if flag.startswith("--")]
    assert not [flag for flag in flags if f"`{flag}" not in text]


def test_the_page_of_columns_is_current():
    assert make_columns.PAGE.read_text() == make_columns.page(), "run docs/make_columns.py"
