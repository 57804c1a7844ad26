"""The manual's examples run, and its links lead somewhere."""

import json
import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def name(page):
    return page.name


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=name)
def test_python_examples_run(page, python, tmp_path):
    (tmp_path / "examples.py").write_text("\n".join(blocks(page, "python")))
    finished = python("examples.py", cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr


def test_the_tutorial_does_what_it_says(python, tmp_path):
    page = ROOT / "docs/tutorial.md"
    (tmp_path / "cell.toml").write_text(*blocks(page, "toml"))
    commands = [shlex.split(line) for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()]
    assert {words[0] for words in commands} == {"fhdpetsc"}
    # In one process, to spare each command its start-up.
    script = f"from fhdpetsc.cli.main import main; assert not any(main(words[1:]) for words in {commands})"
    finished = python("-c", script, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr

    printed = " ".join(finished.stdout.split())
    quoted = re.findall(r"^\| `(.*?)`", page.read_text(), flags=re.MULTILINE)
    assert len(quoted) == 4 and [text for text in quoted if text not in printed] == []
    assert "the run agrees with theory" in printed and "off by up to 28 %" in finished.stderr
    assert (tmp_path / "figures/decay_time.png").exists()
    found = json.loads((tmp_path / "fitted/fit.json").read_text())["parameters"].values()
    for each, truth in zip(found, (6.2e-6, 9.5e-3), strict=True):
        assert abs(each["value"] - truth) < 3 * each["error"] < 0.3 * truth


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_to_files_and_headings(page):
    text = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    for target, heading in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", text):
        file = page.parent / target if target else page
        assert file.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", file.read_text(), flags=re.MULTILINE)
            assert heading in [re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
