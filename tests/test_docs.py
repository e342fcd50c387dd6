"""The examples of the README and of docs/ run, and print what the pages say.

A page's blocks run in order, in a folder that holds only the example's files. Python runs from a block that
starts with `import` for as long as the page's blocks need no file of the reader's own. A command runs if its
case is at hand. A `text` block right after commands is their output, with "..." for what is left out.
`<!-- not run -->` on the line before a block exempts it.
"""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import gridstep
from gridstep.cli import main

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(<!-- not run -->\n)?```(\w*)\n(.*?)^```", re.M | re.S)
COMMAND = re.compile(r"(?:^|&& )(?:\$ )?(?:\S*/)?gridstep ([^#&|\n]+)", re.M)
OUTSIDE = re.compile(r"""["'](?:[\w/.]+\.(?:raw|m|mat|con)|(?:pglib|matpower|tcp):\S+)["']""")


def blocks(page):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(language, code) for exempt, language, code in found if not exempt]


def needs_outside(code):
    """Whether Python code reads a case that the folder does not hold, or talks to a cluster."""
    read = re.sub(r"\.write\(.*?\)", "", code)
    return any(not Path(name[1:-1]).exists() for name in OUTSIDE.findall(read))


def at_hand(words):
    """Whether the operands of a command, the words before its first option, are all there."""
    operands = shlex.split(words.split(" -")[0])[1:]
    return bool(operands) and all(word.startswith("example:") or Path(word).exists() for word in operands)


def run_page(page, capsys):
    """Returns how many examples ran, and how many could not."""
    names, output, ran, left = None, None, 0, 0
    for language, code in blocks(page):
        if language == "text" and output is not None:
            pattern = ".*".join(re.escape(" ".join(part.split())) for part in code.split("..."))
            assert re.search(pattern, " ".join(output.split())), f"{page.name} shows\n{code}but got\n{output}"
        output = None
        if language == "python":
            if needs_outside(code):
                names = None
            elif names is None and code.startswith(("import ", "from ")):
                names = {"__name__": "example"}
            if names is not None:
                exec(compile(code, page.name, "exec"), names)
            ran, left = ran + (names is not None), left + (names is None)
        elif language != "text":
            for words in COMMAND.findall(code):
                if not at_hand(words):
                    left += 1
                    continue
                capsys.readouterr()
                assert main(shlex.split(words)) == 0, f"{page.name}: gridstep {words}"
                output, ran = capsys.readouterr().out, ran + 1
    return ran, left


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(Path(gridstep.__file__).parent / "examples", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def has_examples(page):
    return any(re.search(r"example:|demo\.raw|^import ", code, re.M) for _, code in blocks(page))


@pytest.mark.parametrize("page", list(filter(has_examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_of_a_page_run(page, folder, capsys):
    shown = page.read_text(encoding="utf-8")
    for sign, modules in {".html": ["plotly", "jinja2"], "import pandapower": ["pandapower"]}.items():
        for module in modules * (sign in shown):
            pytest.importorskip(module, reason=f"{page.name} needs an extra")
    ran, left = run_page(page, capsys)
    if page.name in ("tutorial.md", "reports.md", "pandapower.md"):
        assert ran and not left
    elif not ran:
        pytest.skip("its examples need the reader's own files")


def test_a_wrong_output_is_noticed(folder, capsys):
    page = Path("wrong.md")
    page.write_text("```sh\ngridstep check demo.raw\n```\n```text\ndemo: valid\n...\nBuses 25;\n```\n")
    with pytest.raises(AssertionError, match="Buses 25"):
        run_page(page, capsys)


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text(encoding="utf-8")), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    links = re.findall(r"\]\(([^:)#]*)(?:#([^)]*))?\)", BLOCK.sub("", page.read_text(encoding="utf-8")))
    targets = [(page.parent / (file or page.name), anchor) for file, anchor in links]
    return [(to.name, at) for to, at in targets if not to.exists() or (at and at not in anchors(to))]


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    assert broken_links(page) == []


def test_a_broken_link_is_noticed(tmp_path):
    page = tmp_path / "a.md"
    page.write_text("# One, `two`\n[a](#one-two) [b](a.md#three) [c](b.md) [d](https://example.org/e.md)\n")
    assert broken_links(page) == [("a.md", "three"), ("b.md", "")]


def test_the_readme_leads_to_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
