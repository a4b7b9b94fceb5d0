"""The stored copy of the parser's table."""

import lark
import pytest

from epistab.model.language.parser import parser_of

GRAMMAR = 'word: "a"+'


@pytest.fixture
def folder(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "epistab"


def reads(grammar, text):
    try:
        return parser_of(grammar, ["word"]).parse(text).data == "word"
    except lark.UnexpectedInput:
        return False


def test_the_table_is_built_once_for_each_grammar(folder, monkeypatch):
    assert reads(GRAMMAR, "aa")
    assert not reads('word: "b"+', "aa")
    monkeypatch.setattr(lark.Lark, "__init__", None)
    assert reads(GRAMMAR, "aa")
    assert not reads(GRAMMAR, "b")


def test_a_damaged_copy_is_replaced(folder):
    reads(GRAMMAR, "a")
    (path,) = folder.iterdir()
    path.write_bytes(cut := path.read_bytes()[:50])
    assert reads(GRAMMAR, "a")
    assert len(path.read_bytes()) > len(cut)


def test_a_folder_that_cannot_be_made_is_no_error(folder):
    folder.write_text("a file in its place")
    assert reads(GRAMMAR, "a")
