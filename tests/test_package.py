"""The package is easy to find one's way in, and its public interface is typed and documented."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import grimp
import networkx as nx
import pytest

import msm

PACKAGE = Path(msm.__file__).parent


def test_no_modules_import_one_another_in_a_circle():
    imports = grimp.build_graph("msm", cache_dir=None)  # those under TYPE_CHECKING too
    graph = nx.DiGraph({m: imports.find_modules_directly_imported_by(m) for m in imports.modules})
    circles = [part for part in nx.strongly_connected_components(graph) if len(part) > 1]
    assert circles == []


def test_type_checkers_see_just_the_public_names():
    tree = ast.parse((PACKAGE / "__init__.py").read_text(encoding="utf-8"))
    (guarded,) = (node for node in tree.body if isinstance(node, ast.If))
    seen = {alias.asname: node.module for node in guarded.body for alias in node.names}
    assert seen == {name: getattr(msm, name).__module__ for name in msm.__all__}


def test_mypy_knows_the_results_and_flags_a_misspelt_call():
    program = "import msm\nreveal_type(msm.value(msm.load('m.yaml')))\nmsm.valeu\nmsm.value(3)"
    command = [sys.executable, "-m", "mypy", "-c", program]
    done = subprocess.run(command, capture_output=True, text=True, cwd=PACKAGE.parent, check=False)
    assert '.Valuation"' in done.stdout
    assert 'has no attribute "valeu"' in done.stdout
    assert 'incompatible type "int"; expected "Model"' in done.stdout


def test_importing_the_package_loads_no_heavy_library():
    program = "import sys, msm; sys.exit(bool({'numpy', 'pydantic'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize("name", [n for n in msm.__all__ if inspect.isfunction(getattr(msm, n))])
def test_a_public_function_describes_its_parameters_and_has_an_example(name):
    function = getattr(msm, name)
    text = inspect.getdoc(function)
    described = text.partition("Parameters\n---")[2].partition("Examples\n---")[0]
    assert [p for p in inspect.signature(function).parameters if p not in described] == []
    assert "Returns\n---" in text or inspect.signature(function).return_annotation == "None"
    assert ">>> " in text
