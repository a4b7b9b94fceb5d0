import inspect
from pathlib import Path

import pytest

import epistab

PAGE = (Path(__file__).parent.parent / "docs" / "python.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", epistab.__all__)
def test_each_public_name_is_documented(name):
    item = getattr(epistab, name)
    assert f"`{name}" in PAGE
    assert inspect.isclass(item) or ">>>" in item.__doc__


@pytest.mark.parametrize("verb", [name for name in vars(epistab.Model) if not name.startswith("_")])
def test_each_verb_is_documented(verb):
    assert f"`model.{verb}(" in PAGE
