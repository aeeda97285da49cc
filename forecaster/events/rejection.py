"""Why a record is not an event, and the limits that a record must keep."""

from forecaster.common.errors import InputError

MAX_RECORD_BYTES = 1 << 20
MAX_ID_BYTES = 256
MAX_DEPTH = 64

# A metric label, so the set is small and fixed.
REASONS = (
    *("empty", "too_large", "too_deep", "not_json", "not_object", "no_schema", "bad_encoding"),
    *("missing_field", "bad_id", "bad_time", "bad_value", "bad_row"),
)


class Rejected(InputError):
    """A record that is not an event. `reason` is one of `REASONS`."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(reason, message)
        self.reason = reason

    def __str__(self) -> str:
        return str(self.args[1])


def shorten(value: object) -> str:
    """A value as a message shows it: escaped, on one line and of bounded length."""
    try:
        text = repr(value[:1000] if isinstance(value, str | bytes) else value)
    except RecursionError:
        return "(a deeply nested value)"
    return text if len(text) <= 80 else f"{text[:77]}..."
