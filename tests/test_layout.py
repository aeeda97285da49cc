import ast
from functools import cache
from pathlib import Path

import forecaster

PACKAGE = Path(forecaster.__file__).parent
LAYERS = [
    *("__version__", "common", "events", "files", "theory", "threads", "model", "alerts", "learning", "engine"),
    *("monitoring", "backtesting", "api", "kafka", "redis", "folder", "services", "web", "cli", "__main__"),
]


@cache
def imports():
    found = []
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom | ast.Import):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                found += [(path.relative_to(PACKAGE), (prefix + alias.name).split(".")) for alias in node.names]
    return found


def test_imports_point_one_way():
    rank = LAYERS.index
    inner = [(path, name[1]) for path, name in imports() if name[0] == "forecaster" and path != Path("__init__.py")]
    assert len(inner) > 100
    assert [(path, name) for path, name in inner if rank(name) > rank(path.parts[0].removesuffix(".py"))] == []


def test_numerics_know_nothing_of_the_theory_above_them():
    above = {name[2] for path, name in imports() if path.parent.name == "numerics" and name[1:2] == ["theory"]}
    assert above == {"numerics"}


def test_one_folder_knows_kafka_one_redis_one_sqlite_and_none_unpickles():
    users = {
        name: {str(path.parent) for path, parts in imports() if parts[0] == name}
        for name in ("kafka", "redis", "sqlite3", "pickle")
    }
    assert users == {"kafka": {"kafka"}, "redis": {"redis"}, "sqlite3": {"folder"}, "pickle": set()}


def test_threads_and_the_engine_import_nothing_that_could_read_a_clock_or_reach_outside():
    outside = {"time", "datetime", "os", "io", "pathlib", "socket", "subprocess", "threading", "multiprocessing"}
    used = {(str(path), ".".join(name)) for path, name in imports() if path.parts[0] in ("threads", "engine")}
    assert {(path, name) for path, name in used if name.split(".")[0] in outside and name != "io.BytesIO"} == set()


def test_tests_mirror_the_package():
    tests = Path(__file__).parent
    folders = {path.parent.relative_to(tests) for path in tests.rglob("test_*.py")}
    assert {str(folder) for folder in folders if not (PACKAGE / folder).is_dir()} == {
        "apache_kafka",
        "benchmarks",
        "deploy",
        "releases",
    }
