"""What an event is, and reading one from bytes or files."""

from forecaster.events.dates import DATE_ORDERS
from forecaster.events.decoder import Decoder
from forecaster.events.event import Event, encode
from forecaster.events.formats.files import read_events
from forecaster.events.rejection import REASONS, Rejected

__all__ = ["DATE_ORDERS", "REASONS", "Decoder", "Event", "Rejected", "encode", "read_events"]
