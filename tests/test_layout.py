import ast
from pathlib import Path

import forecaster

PACKAGE = Path(forecaster.__file__).parent
LAYERS = ["theory", "model", "stream", "web", "cli", "__main__"]
LEAVES = {"errors", "compiled", "durations", "events", "messages", "__init__"}


def imports():
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom | ast.Import):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((path.relative_to(PACKAGE), (prefix + alias.name).split(".")) for alias in node.names)


def test_imports_point_one_way():
    def rank(name):
        return -1 if name in LEAVES else LAYERS.index(name)

    inner = [(path, name[1]) for path, name in imports() if name[0] == "forecaster"]
    assert len(inner) > 100
    assert [(path, name) for path, name in inner if rank(name) > rank(path.parts[0].removesuffix(".py"))] == []


def test_one_file_knows_kafka_one_knows_redis_and_none_unpickles():
    users = {
        name: {str(path) for path, parts in imports() if parts[0] == name} for name in ("kafka", "redis", "pickle")
    }
    assert users == {"kafka": {"stream/broker.py"}, "redis": {"stream/store.py"}, "pickle": set()}
