"""Small invented feeds in each site's shape, with their right counts."""

import json
from pathlib import Path

SAMPLES = Path(__file__).with_name("samples")
EXPECTED = json.loads((SAMPLES / "expected.json").read_text())
COLUMNS = "thread_id=post_id,event_id=id,ts=created_at,thread_ts=post_created_at"


def options(preset):
    return ["--preset", preset, *(["--fields", COLUMNS] if preset == "debezium" else [])]
