import ast
import subprocess
import sys
from pathlib import Path

import networkx
import pytest

PACKAGE = Path(__file__).parent.parent / "vinestore"
LAYERS = [
    "errors", "durations", "model_name", "validation", "executor", "numerics", "data", "margins",
    "pairs", "graph", "vine", "select", "dynamics", "baselines", "discrete", "diagnostics", "risk",
    "model", "store", "explore", "pipeline", "estimator", "cli", "__main__", "__init__",
]  # fmt: skip
FIRST_TO_KNOW = {
    "duckdb": "store",
    **dict.fromkeys(["papermill", "nbclient", "dask", "distributed"], "pipeline"),
}


def imports(source, package):
    """Every module that the source imports, inside functions too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = list(package[: len(package) + 1 - node.level]) if node.level else []
            module = ".".join(above + ([node.module] if node.module else []))
            yield from (f"{module}.{alias.name}" for alias in node.names)


def breaches(source, path):
    parts = Path(path).with_suffix("").parts
    for module in imports(source, ("vinestore", *parts[:-1])):
        top, _, rest = module.partition(".")
        layer = rest.partition(".")[0]
        if top == "vinestore":
            needed = layer if layer in LAYERS else "__init__"
        else:
            needed = FIRST_TO_KNOW.get(top, LAYERS[0])
        if LAYERS.index(needed) > LAYERS.index(parts[0]):
            yield f"{path} imports {module}"


def test_imports_point_up_the_list_of_layers():
    files = [file.relative_to(PACKAGE) for file in PACKAGE.rglob("*.py")]
    found = [line for file in files for line in breaches((PACKAGE / file).read_bytes(), file)]
    assert files and not found


@pytest.mark.parametrize(
    "source",
    [
        "import duckdb",
        "def f():\n    from vinestore.store import Store",
        "from ..model import Model",
        "from vinestore import fit",
    ],
)
def test_a_breach_is_noticed(source):
    assert list(breaches(source, "pairs/example.py"))


def cycles(sources):
    """The groups of modules that import each other, also in functions or for types alone."""
    parts = {path: ("vinestore", *Path(path).with_suffix("").parts) for path in sources}
    names = {path: ".".join(parts[path]).removesuffix(".__init__") for path in sources}
    modules, graph = set(names.values()), networkx.DiGraph()
    for path, source in sources.items():
        for imported in imports(source, parts[path][:-1]):
            module = imported if imported in modules else imported.rpartition(".")[0]
            graph.add_edge(names[path], module)
    groups = networkx.strongly_connected_components(graph)
    return [sorted(group) for group in groups if len(group) > 1]


def test_no_modules_import_each_other():
    sources = {file.relative_to(PACKAGE): file.read_bytes() for file in PACKAGE.rglob("*.py")}
    assert sources and cycles(sources) == []


def test_a_cycle_is_noticed():
    sources = {
        "a/__init__.py": "from vinestore.a.b import f",
        "a/b.py": "def f():\n    from vinestore.a import c",
        "a/c.py": "if TYPE_CHECKING:\n    from vinestore.a import f",
        "d.py": "import vinestore.a.b",
    }
    assert cycles(sources) == [["vinestore.a", "vinestore.a.b", "vinestore.a.c"]]


@pytest.mark.parametrize(
    ("modules", "unwanted"),
    [
        ("vinestore.cli", {"numpy", "pandas", "numba", "duckdb", "papermill"}),
        ("vinestore.cli.run, vinestore.pipeline.settings.sweep", {"pandas", "numba", "duckdb"}),
    ],
)
def test_the_command_starts_without_the_numerical_libraries(modules, unwanted):
    code = f"import sys, {modules}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not unwanted & set(loaded.stdout.split())
