"""The rules of docs/development.md that the import check cannot state."""

import ast
import graphlib
import re
from collections import Counter
from pathlib import Path

import grimp

import epistab

PACKAGE = Path(epistab.__file__).parent
MODULES = [path for path in PACKAGE.rglob("*.py") if path.name != "__init__.py"]
GRAPH = grimp.build_graph("epistab", cache_dir=None)


def test_no_modules_import_each_other_in_a_circle():
    imports = {module: GRAPH.find_modules_directly_imported_by(module) for module in GRAPH.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports)


def test_no_folder_is_a_heap():
    assert max(Counter(path.parent for path in MODULES).values()) <= 15


def test_only_the_list_knows_the_classes():
    for package in (path.parent.name for path in (PACKAGE / "classes").glob("*/definition.py")):
        inside = {m for m in GRAPH.modules if m.startswith(f"epistab.classes.{package}")}
        importers = set().union(*map(GRAPH.find_modules_that_directly_import, inside))
        assert importers - inside == {"epistab.classes.listed"}
        outside = (path for path in MODULES if package not in path.parts)
        assert not [path for path in outside if re.search(rf"model\.{package}\b", path.read_text("utf-8"))]


def test_no_module_uses_the_underscore_attributes_of_another():
    foreign = []
    for path in MODULES:
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        own |= {node.attr for node in attributes if ast.unparse(node.value) in ("self", "super()")}
        own |= {
            "_print",
            "_print_Function",
            "_mpf_",
            "_exit",
            "_replace",
            "_integrator",
            "_lsoda_solver",
        }  # of other libraries
        foreign += [
            (path.name, n.attr) for n in attributes if re.match("_[a-z]", n.attr) and n.attr not in own
        ]
    assert not foreign
