"""The docs' examples run and print what is shown, their links lead somewhere, and the table reference is current.

A page's fenced blocks are followed from top to bottom, in an empty folder:

    ```csv shop/skus.csv    A block with a file name is written to that file.
    ```csv >>shop/skus.csv  The block is added to the end of that file.
    ```sh or ```python      The block is run, in this process.
    ```output               The block is all that the last one printed on standard output. A line of `...` stands for
                            any lines, and `...` within a line for any text, such as a run id or a time.
"""

import io
import re
import runpy
import shlex
import tomllib
from contextlib import redirect_stdout
from pathlib import Path

import pytest

from newsvendor.cli.parser import parser
from newsvendor.inputs.settings.file import parse_settings
from newsvendor.schemas.book import FOLLOWED_DAYS
from support.runs import cli

ROOT = Path(__file__).resolve().parent.parent
PAGES = {page: page.read_text("utf-8") for page in (ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")))}
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def test_the_table_reference_is_current():
    script = runpy.run_path(str(ROOT / "scripts" / "table_reference.py"))
    assert script["PAGE"].read_text(encoding="utf-8").partition(script["MARK"])[2] == script["reference"]()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", PAGES[page]), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    links = [
        ((page.parent / target).resolve() if target else page, anchor)
        for page, text in PAGES.items()
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text)
    ]
    assert [file for file, _ in links if not file.exists()] == []
    assert [(file, anchor) for file, anchor in links if anchor and anchor not in anchors(file)] == []
    assert set(PAGES) - {ROOT / "README.md"} <= {file for file, _ in links}


def test_commands_need_no_quoting_that_cmd_lacks():
    blocks = (block for text in PAGES.values() for block in BLOCK.findall(text))
    lines = [line for language, _, body in blocks if language in ("sh", "text") for line in body.splitlines()]
    commands = [line for line in lines if line.startswith(("newsvendor ", "python", "pip "))]
    assert commands and [line for line in commands if re.search(r"['#$%^\\]", line)] == []


def run_command(line):
    program, *words = shlex.split(line, comments=True)
    options = parser().parse_args(words)
    assert program == "newsvendor"
    # tests/flows and tests/store run these on real servers.
    if options.command != "schedule" and "s3://" not in line and not getattr(options, "dask", None):
        direct = ["--direct"] if options.command in ("run", "backtest") else []
        assert cli(*words, *direct) == 0, line


def printed_by(language, body):
    """Run a block, and return its standard output. A block that is not code prints nothing."""
    with redirect_stdout(io.StringIO()) as output:
        if language == "python":
            exec(body, {})
        for line in body.splitlines() if language == "sh" else ():
            run_command(line)
    return output.getvalue()


def shows(shown, printed):
    """Return whether `shown` is the whole of `printed`, apart from what `...` skips and spaces that end a line."""
    pattern = "".join(
        r"(?:.*\n)*?" if line.strip() == "..." else ".*".join(map(re.escape, line.rstrip().split("..."))) + r"\n"
        for line in shown.splitlines()
    )
    return bool(re.fullmatch(pattern, "".join(f"{line.rstrip()}\n" for line in printed.splitlines())))


def follow(text):
    """Do what a page says in the current folder, and compare each output block with what was printed."""
    printed = ""
    for language, file, body in BLOCK.findall(text):
        if file.startswith(">>"):
            extended = Path(file.removeprefix(">>"))
            extended.write_text(extended.read_text("utf-8") + body, encoding="utf-8")
        elif file:
            Path(file).parent.mkdir(exist_ok=True)
            Path(file).write_text(body, encoding="utf-8")
        if language == "output":
            assert printed and shows(body, printed), f"The page shows:\n{body}\nBut this was printed:\n{printed}"
        printed = printed_by(language, body)


@pytest.mark.parametrize(
    "page", [page for page, text in PAGES.items() if re.search("```(sh|python|output)", text)], ids=lambda p: p.name
)
def test_examples_print_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(PAGES[page])


def test_a_wrong_number_in_the_readme_is_caught(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(AssertionError, match=r"(?s)shows:.*order 132.*printed:.*order 120"):
        follow(PAGES[ROOT / "README.md"].replace("roses: order 120", "roses: order 132"))


def test_the_order_book_page_gives_the_days_for_which_lines_are_followed():
    sentence = "for {day} days after their cover ends, or {week} with weekly periods and {month} with monthly"
    assert sentence.format(**FOLLOWED_DAYS) in " ".join(PAGES[ROOT / "docs" / "order-book.md"].split())


@pytest.mark.parametrize(
    ("shown", "matches"),
    [
        ("Run 7a\nSpend 1.50\nDone", True),
        ("Run ...\nSpend 1.50\nDone", True),
        ("...\nSpend 1.50\n...", True),
        ("...\nSpend 1.5\n...", False),
        ("...\n1.50\n...", False),
        ("Run ...\nDone", False),
        ("Run 7a\nSpend 1.50", False),
        ("...\nDone\n...\nSpend 1.50\n...", False),
    ],
)
def test_only_an_ellipsis_skips_output(shown, matches):
    assert shows(shown, "Run 7a\nSpend 1.50\nDone\n") == matches


def test_settings_examples_are_valid():
    blocks = [body for text in PAGES.values() for language, _, body in BLOCK.findall(text) if language == "toml"]
    assert len([parse_settings(tomllib.loads(body), "docs") for body in blocks]) >= 3
