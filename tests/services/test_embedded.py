import tempfile
from contextlib import closing
from pathlib import Path

import pytest

from forecaster.kafka.broker import Broker
from forecaster.kafka.topics import ensure
from forecaster.services.embedded import kafka_server, redis_server
from tests.redis.topologies import client


@pytest.fixture
def working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_valkey_neither_loads_nor_replaces_a_dump_in_the_working_folder_and_leaves_nothing(working_folder):
    with redis_server("--dir", str(working_folder)) as users_own:
        client(users_own).set("key", "value")
        client(users_own).save()
    dump = (working_folder / "dump.rdb").read_bytes()
    with redis_server() as server:
        assert client(server).keys() == []
        client(server).save()
        own_folder = Path(client(server).config_get("dir")["dir"])
    assert {path.name: path.read_bytes() for path in working_folder.iterdir()} == {"dump.rdb": dump}
    assert not own_folder.exists()


def test_broker_takes_no_settings_from_the_working_folder_even_if_temporary_files_go_there(working_folder, monkeypatch):
    (working_folder / ".env").write_text("SCHEMA_REGISTRY='not a URL'\n")
    monkeypatch.setattr(tempfile, "tempdir", str(working_folder))
    with kafka_server() as server, closing(Broker(server.address)) as broker:
        assert ensure(broker, "comments", 1).partitions == 1
    assert [path.name for path in working_folder.iterdir()] == [".env"]
