"""One look of the learner at a folder's sample. Running this module with `python -m` is the process that takes it.

It reads a line of JSON, answers with another, and ends. So a fit holds up nothing, and its memory is given back.
"""

import json
import logging
import os
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

from forecaster.folder import contents
from forecaster.folder.database import Database
from forecaster.learning.online.learner import Learner, progress_from
from forecaster.learning.online.sample import corpus_of
from forecaster.model.modelfile import model_text, parse_model
from forecaster.services.learner.supervisor import give_way_to_parent


class _Collected(logging.Handler):
    """For the parent to log, in its own format."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: list[tuple[int, str]] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.lines.append((record.levelno, record.getMessage()))


def look(task: dict[str, Any]) -> dict[str, Any]:
    database, now = Database(Path(task["database"]), writes=False), task["now"]
    with database.transaction():
        threads = ((name, thread, now) for name, thread in contents.sampled(database))
        sample = corpus_of(threads, task["features"], now, task["signals"])
    database.close()
    learner = Learner(parse_model(task["model"].encode()), task["max_age"], progress_from(task["progress"]))
    verdict = learner.look(sample) if len(sample) else None
    return {
        "model": model_text(learner.model).decode(),
        "progress": asdict(learner.progress),
        "verdict": verdict and asdict(verdict),
    }


if __name__ == "__main__":
    asked = json.loads(sys.stdin.buffer.readline() or sys.exit())
    give_way_to_parent(lambda: os._exit(0))
    logging.basicConfig(level=logging.WARNING, handlers=[collected := _Collected()])
    logging.getLogger("forecaster").setLevel(logging.INFO)
    logging.captureWarnings(True)
    print(json.dumps(look(asked) | {"log": collected.lines}), flush=True)
