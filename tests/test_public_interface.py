import doctest
import inspect
import re
from pathlib import Path

import pytest

import epistab

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("name", epistab.__all__)
def test_each_public_name_is_documented(name):
    item = getattr(epistab, name)
    assert f"`{name}" in (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    assert inspect.isclass(item) or ">>>" in item.__doc__


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_the_manual_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    for source in re.findall(r"```model\n(.*?)```", text, re.S):
        assert epistab.parse(source).states
    session = "\n".join(re.findall(r"```pycon\n(.*?)```", text, re.S))
    test = doctest.DocTestParser().get_doctest(session, {}, page.name, str(page), 0)
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test).failed == 0
