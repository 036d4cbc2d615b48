import ast
import graphlib
import importlib.util

from support import TESTS

ROOT = TESTS.parent
FILES = [*(ROOT / "qtorch").rglob("*.py"), *(ROOT / "kernels" / "qtorch_kernels").rglob("*.py")]
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removeprefix("kernels."): ast.parse(
        path.read_text("utf-8")
    )
    for path in FILES
}
LAYERS = [
    ("cli",),
    ("training", "optuna"),
    ("studies", "tuning", "curves"),
    ("fronts",),
    ("engine",),
    ("algorithms", "problems"),
    ("objectives",),
    ("tracing",),
    ("targets",),
]


def imports(name):
    for node in ast.walk(TREES[name]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name(
                "." * node.level + (node.module or ""), name.rpartition(".")[0]
            )
            for alias in node.names:
                options = (f"{base}.{alias.name}", f"{base}.{alias.name}.__init__", base, f"{base}.__init__")
                yield next((each for each in options if each in TREES), base)


def test_imports_point_one_way():
    def depth(name):
        return next(
            (
                k
                for k, layer in enumerate(LAYERS)
                if name.startswith(tuple(f"qtorch.{each}" for each in layer))
            ),
            9,
        )

    graph = {name: set(imports(name)) for name in TREES}
    graphlib.TopologicalSorter(graph).prepare()  # raises on a circle
    for name, used in graph.items():
        packages = {each.partition(".")[0] for each in used}
        assert not packages & (
            {"torch", "qtorch", "unittest"} if name.startswith("qtorch_") else {"unittest"}
        ), name
        assert depth(name) == 9 or all(depth(each) >= depth(name) for each in used), name


def test_only_the_compiler_imports_numba_or_llvmlite():
    for name in TREES:
        packages = {each.partition(".")[0] for each in imports(name)}
        assert name.startswith("qtorch_kernels.compiler.") or not packages & {"numba", "llvmlite"}, name


def test_only_the_objectives_know_their_classes():
    kinds = {"Batched", "Compiled", "Constrained", "Fused", "Objective", "Pointwise", "Written"}
    for name, tree in TREES.items():
        calls = (node for node in ast.walk(tree) if isinstance(node, ast.Call))
        tests = (node.args[1] for node in calls if getattr(node.func, "id", None) == "isinstance")
        tested = {getattr(node, "id", None) for test in tests for node in ast.walk(test)}
        assert name.startswith("qtorch.objectives.") or not tested & kinds, name
