"""The manual says what the product does."""

import re
import runpy
from pathlib import Path

import pytest

from boxtomo.cli import display
from boxtomo.cli.main import main
from boxtomo.report.figures import FIGURES
from boxtomo.support.progress import task

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_generated_pages_are_up_to_date():
    for path, text in runpy.run_path(ROOT / "docs/generate.py")["pages"]().items():
        assert path.read_text("utf-8") == text, "run make format"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / (target or page.name)
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_every_command_figure_and_cited_test_is_there():
    commands, report = ((ROOT / "docs" / name).read_text("utf-8") for name in ("commands.md", "report.md"))
    assert all(f"`{name} " in commands for name, command in main.commands.items() if not command.hidden)
    assert all(
        f"`{name}`" in report or f"`{name.replace('xi', 'vs')}`" in report or "leakage" in name for name in FIGURES
    )
    sources = "".join(path.read_text("utf-8") for path in ROOT.glob("tests/**/test_*.py"))
    cited = re.findall(r"`(test_\w+)`", (ROOT / "docs/pitfalls.md").read_text("utf-8"))
    assert cited and not [name for name in cited if f"def {name}(" not in sources]


def test_without_a_terminal_progress_is_plain_lines_with_the_time_left(capsys, monkeypatch):
    times = iter([0, 60, 60, 240])
    monkeypatch.setattr(display, "time", type("Clock", (), {"monotonic": lambda: next(times)}))
    with display.showing_work(), task("Work") as progress:
        progress(0.25)
    assert capsys.readouterr().err == "Work: 25%, 3 min left\nWork: done in 4 min\n"
