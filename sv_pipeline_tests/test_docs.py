"""The Python in the docs runs, and their links lead somewhere."""

import re
from pathlib import Path

import pytest

import sv_pipeline as sv

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TESTED_ELSEWHERE = ("contributing", "dagster")


def python_in(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE))


@pytest.mark.parametrize(
    "page", [p for p in PAGES if python_in(p) and p.stem not in TESTED_ELSEWHERE], ids=lambda p: p.name
)
def test_the_examples_run_without_a_fit_that_fails(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    statuses, fit = [], sv.fit

    def watched(*arguments, **options):
        statuses.append((found := fit(*arguments, **options)).status)
        return found

    monkeypatch.setattr(sv, "fit", watched)
    opening = python_in(ROOT / "docs/python.md").partition("\nfit = ")[0]
    exec(f"{opening}\n{python_in(page)}", {})
    assert set(statuses) <= {"ok", "boundary"}


def test_the_readme_lists_every_page():
    table = PAGES[0].read_text(encoding="utf-8").partition("## The manual")[2]
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in table] == []


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
