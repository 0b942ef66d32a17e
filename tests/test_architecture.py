"""The package keeps its shape."""

import ast
from pathlib import Path

import networkx as nx
import pytest

PACKAGE = Path(__file__).parents[1] / "qlattice"
LAYERS = [
    "geometry",
    "classical",
    "model",
    "compiler.synthesis",
    "compiler.formulas",
    "compiler.states",
    "compiler.routing",
    "compiler",
    "simulation",
    "backends",
    "analysis",
    "tuning",
    "report",
    "experiments.keys",
    "experiments.sizes",
    "experiments.ground_check",
    "experiments.start_states",
    "experiments.ground_start",
    "experiments.ring_starts",
    "experiments.own_terms",
    "experiments.kinds",
    "experiments.experiment",
    "experiments.runs",
    "experiments.sweeps",
    "cli",
]


def trees(package):
    for path in package.rglob("*.py"):
        parts = path.relative_to(package.parent).with_suffix("").parts
        yield ".".join(parts).removesuffix(".__init__"), ast.parse(path.read_text("utf-8"))


def import_graph(package):
    """Every import counts, those inside functions and those for the type checker too."""
    modules, graph = dict(trees(package)), nx.DiGraph()
    for name, tree in modules.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                graph.add_edges_from((name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{name} has a relative import"
                for alias in node.names:
                    inner = f"{node.module}.{alias.name}"
                    graph.add_edge(name, inner if inner in modules else node.module)
    return graph.subgraph(modules)


def test_no_modules_import_each_other_in_a_circle():
    graph = import_graph(PACKAGE)
    assert len(graph) > 100
    assert next(nx.simple_cycles(graph), None) is None


def test_a_circle_through_a_function_is_seen():
    (toy := Path("toy").resolve()).mkdir()
    (toy / "a.py").write_text("def f():\n    from toy import b")
    (toy / "b.py").write_text("import toy.c")
    (toy / "c.py").write_text("from toy.a import f")
    assert list(map(len, nx.simple_cycles(import_graph(toy)))) == [3]


def test_a_package_imports_only_from_those_above_it():
    def rank(module):
        inside = (i for i, x in enumerate(LAYERS) if f"{module}.".startswith(f"qlattice.{x}."))
        return len(LAYERS) if module.endswith("__main__") else next(inside, -1)

    assert [edge for edge in import_graph(PACKAGE).edges if rank(edge[0]) < rank(edge[1])] == []


@pytest.mark.parametrize(
    "path", sorted(PACKAGE.glob("*/**/__init__.py")), ids=lambda p: p.parent.name
)
def test_a_package_says_in_what_order_to_read_it(path):
    text = ast.get_docstring(ast.parse(path.read_text("utf-8")))
    files = {p.stem for p in path.parent.glob("[!_]*") if p.suffix == ".py" or p.is_dir()}
    expected = {"base"} if path.parent.name == "kinds" else files
    assert {name for name in expected if f"``{name}``" not in text} == set()


def test_each_docstring_opens_with_a_whole_sentence():
    owners = (ast.Module, ast.ClassDef, ast.FunctionDef)
    openings = (
        (name, ast.get_docstring(node).split("\n")[0])
        for name, tree in trees(PACKAGE)
        for node in ast.walk(tree)
        if isinstance(node, owners) and ast.get_docstring(node)
    )
    assert [(name, line) for name, line in openings if not line.endswith((".", "?"))] == []


def packed_statements(tree):
    """Unrelated values in one assignment, a name bound inside an expression, and text × a flag."""
    for node in ast.walk(tree):
        if isinstance(node, ast.NamedExpr):
            yield node.lineno
        elif isinstance(node, ast.Assign) and isinstance(node.value, ast.Tuple):
            targets = getattr(node.targets[0], "elts", [])
            is_swap = set(map(ast.unparse, targets)) == set(map(ast.unparse, node.value.elts))
            if targets and not is_swap:
                yield node.lineno
        elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
            is_sequence = isinstance(node.left, ast.JoinedStr | ast.List)
            is_sequence |= isinstance(getattr(node.left, "value", None), str)
            is_flag = isinstance(node.right, ast.Compare | ast.BoolOp)
            if is_sequence and (is_flag or ast.unparse(node.right).startswith(("bool(", "not "))):
                yield node.lineno


def test_one_statement_does_one_thing():
    assert [(name, line) for name, tree in trees(PACKAGE) for line in packed_statements(tree)] == []
    sample = "a, b = 1, 2\nb, a = a, b\nif c := a: pass\nd = 's' * (a != 1)"
    assert sorted(packed_statements(ast.parse(sample))) == [1, 3, 4]
