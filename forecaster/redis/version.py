"""The versions of what is stored in Redis, and what to tell the user when that cannot be used."""

from forecaster.common.errors import InputError
from forecaster.engine.stored import codec

STATE_VERSION = codec.VERSION  # of a partition, so that no worker takes one whose threads it could not read
RESET = "Stop the workers and run `forecaster reset`; they then rebuild from what the topic holds"


def newer_version(what: str, version: int | str, newest: int) -> InputError:
    return InputError(
        f"{what} in Redis has version {version} and this release reads up to {newest}; it is left as it is. "
        "Run the newer release, or use another --group"
    )
