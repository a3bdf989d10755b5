import re

import pytest
from qgis.core import QgsApplication

import netkrig_core as nk
from manual import FOLDER, pages
from reference import PAGE, reference
from support.reference import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The notebook's page needs GeoPandas and its files, so tests/notebook runs it.
RUN_HERE = [page for page in PAGES if page.name != "notebook.md"]


def snippets(page):
    return re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def test_the_algorithm_reference_is_current():
    assert PAGE.read_text("utf-8") == reference(), "run .venv/bin/python scripts/reference.py"


def test_the_help_pages_are_current():
    stored = {file.name: file.read_text("utf-8") for file in FOLDER.glob("*.html")}
    assert stored == pages(), "run .venv/bin/python scripts/reference.py"


def test_every_link_in_the_help_pages_leads_somewhere():
    for name, page in pages().items():
        for file, anchor in re.findall(r'(?:href|src)="([^"#:]*)#?([^":]*)"', page):
            target = FOLDER / (file or name)
            assert target.exists(), (name, file)
            assert not anchor or f'id="{anchor}"' in target.read_text("utf-8"), (name, anchor)


@pytest.mark.parametrize("page", filter(snippets, RUN_HERE), ids=lambda page: page.name)
def test_snippets_run_and_print(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(snippets(page)), {})
    printed = capsys.readouterr().out
    assert printed and "nan" not in printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_is_documented():
    text = (ROOT / "docs/core-api.md").read_text("utf-8")
    assert [name for name in nk.__all__ if f"`{name}" not in text] == []


def test_every_label_of_the_form_heading_colon_words_is_in_a_dialog():
    algorithms = QgsApplication.processingRegistry().providerById("netkrig").algorithms()
    labels = {p.description() for algorithm in algorithms for p in algorithm.parameterDefinitions()}
    headings = {label.partition(": ")[0] for label in labels if ": " in label}
    text = " ".join(" ".join(page.read_text("utf-8").split()) for page in PAGES)
    quoted = set(re.findall(rf"(?<!\*)\*((?:{'|'.join(headings)}): [^*|]+)\*", text))
    assert len(quoted) > 20 and quoted - labels == set()
