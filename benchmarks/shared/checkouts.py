"""Running this checkout and another one side by side, each under a model that it fitted itself."""

import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from forecaster.services.embedded import HOST, free_port
from tests.rig import Process, write_events

HERE = Path(__file__).parents[2]


class Checkout(NamedTuple):
    name: str
    folder: Path
    model: Path

    def command(self, *arguments):
        """`-P` keeps the working directory, which may be the other checkout, off the path."""
        python = "env", f"PYTHONPATH={self.folder}", sys.executable, "-P"
        return [*python, "-m", "forecaster", *map(str, arguments)]

    def fit(self, events):
        """Write the model file, unless an earlier run left it. Each thread was watched for a day."""
        if not (self.folder / "forecaster" / "__main__.py").exists():
            sys.exit(f"{self.folder} is not a checkout of forecaster")
        if not self.model.exists():
            with tempfile.TemporaryDirectory() as folder:
                file = write_events(Path(folder, "events.jsonl"), events)
                command = self.command("fit", file, "--max-age", "1d", "--out", self.model)
                subprocess.run(command, check=True, stdout=subprocess.DEVNULL)

    @contextmanager
    def serve(self, rig, *options):
        """One worker, as a consumer for `harness.timed`. The rig stops it."""
        port = free_port()
        arguments = rig.arguments("--http", f"{HOST}:{port}", "--model", self.model, *options)
        worker = Process(self.command(*arguments), port, patience=300)
        worker.start()
        rig.workers.append(worker)
        yield [worker.process], rig.offset, lambda: worker.metric("forecasts_total")
