"""What an event is, and how a record becomes one."""

from importlib import import_module
from typing import TYPE_CHECKING

from forecaster.events.dates import DATE_ORDERS
from forecaster.events.event import Event, encode
from forecaster.events.rejection import REASONS, Rejected

__all__ = ["DATE_ORDERS", "REASONS", "Decoder", "Event", "Rejected", "encode"]
# Earlier releases had `read_events` here, so users' scripts may still ask for it. Our own code does not.
_MODULES = {"Decoder": "forecaster.events.decoder", "read_events": "forecaster.files.formats.files"}

if TYPE_CHECKING:
    from forecaster.events.decoder import Decoder
else:

    def __getattr__(name: str) -> object:
        """The readers are imported on first use, since `--help` and the model need only the event itself."""
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_MODULES[name]), name)
