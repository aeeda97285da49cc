"""What an event is, and how a record becomes one."""

from typing import TYPE_CHECKING

from forecaster.events.dates import DATE_ORDERS
from forecaster.events.event import Event, encode
from forecaster.events.rejection import REASONS, Rejected

__all__ = ["DATE_ORDERS", "REASONS", "Decoder", "Event", "Rejected", "encode"]

if TYPE_CHECKING:
    from forecaster.events.decoder import Decoder
else:

    def __getattr__(name: str) -> object:
        """The decoder is imported on first use, since `--help` and the model need only the event itself."""
        if name != "Decoder":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from forecaster.events.decoder import Decoder

        return Decoder
