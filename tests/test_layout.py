"""The rules of the layout that import-linter cannot see."""

import ast
import re
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCES = {path.relative_to(ROOT).as_posix(): path.read_text("utf-8") for path in ROOT.glob("boxtomo/**/*.py")}


def test_only_the_store_names_a_path_inside_a_study():
    naming = re.compile(
        r'(study|opened|store)\.folder( /|\.(r?glob|joinpath))|"(cache|iterations|jobs)/|/ "(cache|iterations|jobs)"'
    )
    assert [name for name, text in SOURCES.items() if naming.search(text) and "workflow/store/" not in name] == []


def test_no_two_public_classes_share_a_name():
    places = defaultdict(list)
    for name, text in SOURCES.items():
        for node in ast.parse(text).body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                places[node.name].append(name)
    assert {name: files for name, files in places.items() if len(files) > 1} == {}


def test_tests_mirror_the_packages_and_do_not_import_each_other():
    folders = {path.parent.name for path in ROOT.glob("tests/*/test_*.py")}
    assert folders - {path.name for path in (ROOT / "boxtomo").iterdir()} == {"compat"}
    importing = re.compile(r"(?m)^\s*(from|import) \S*\btest_")
    assert [path for path in ROOT.glob("tests/**/*.py") if importing.search(path.read_text("utf-8"))] == []
