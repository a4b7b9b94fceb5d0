import inspect
from pathlib import Path

import pytest

import epistab

PAGE = (Path(__file__).parent.parent / "docs" / "python.md").read_text(encoding="utf-8")
VERBS = [name for name, own in vars(epistab.Model).items() if getattr(own, "__module__", "") == "epistab.api"]


@pytest.mark.parametrize("name", epistab.__all__)
def test_each_public_name_is_documented(name):
    item = getattr(epistab, name)
    assert f"`{name}" in PAGE
    assert inspect.isclass(item) or ">>>" in item.__doc__


@pytest.mark.parametrize("verb", VERBS)
def test_each_verb_is_documented(verb):
    assert f"`model.{verb}(" in PAGE
