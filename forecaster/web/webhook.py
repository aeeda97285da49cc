"""`POST /events`: who may send records, and how a body holds them."""

import hashlib
import hmac
import json
import re
from collections.abc import Mapping
from urllib.parse import unquote_to_bytes

import orjson

from forecaster.common.errors import InputError
from forecaster.services.standalone.intake import Intake
from forecaster.web.server import JSON, NotFound, Refusal, Request, Routes

SECRET = "FORECASTER_SECRET"
# Each is "sha256=" and then the body's HMAC-SHA256 in hexadecimal, with the secret for its key.
SIGNATURES = "x-hub-signature-256", "x-discourse-event-signature"
MOST_RECORDS, MOST_NAMED = 100_000, 100  # in one body, and bad ones in one answer
_ANY_JSON = json.JSONDecoder(parse_int=str)  # it only finds where a value ends
_SPACE = re.compile(r"[ \t\r\n]*")


def with_events(intake: Intake, secret: str | None, others: Routes | None) -> Routes:
    """These routes, and `/events` beside them."""

    def route(request: Request) -> tuple[str, bytes]:
        if request.path == "/events":
            return JSON, _take(intake, secret, request)
        if not others:
            raise NotFound("no such route")
        return others(request)

    return route


def _take(intake: Intake, secret: str | None, request: Request) -> bytes:
    if request.body is None:
        raise Refusal(405, "/events takes only a POST")
    if not secret:
        raise Refusal(403, f"this route is off; set {SECRET} to turn it on")
    if not is_authentic(secret, request.body, request.headers):
        raise Refusal(401, "give the secret as Authorization: Bearer SECRET, or sign the body as a webhook does")
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise Refusal(415, "send the body without compression; nothing was taken")
    of_site = [(name, text.encode("latin-1")) for name, text in request.headers.items() if name.startswith("x-")]
    records = records_in(request.body)
    if len(records) > MOST_RECORDS:
        raise Refusal(413, f"send at most {MOST_RECORDS:,} records at once; nothing was taken")
    skipped, rejected = intake.take(records, of_site)
    counts = {"accepted": len(records) - len(rejected) - skipped, "skipped": skipped}
    if not rejected:
        return orjson.dumps(counts)
    named = [
        {"record": index + 1, "reason": one.reason, "error": str(one).encode(errors="backslashreplace").decode()}
        for index, one in list(rejected.items())[:MOST_NAMED]
    ]
    summary = f"{len(rejected)} of {len(records)} records were refused, and the others are on disk"
    raise Refusal(400, f"record {named[0]['record']}: {named[0]['error']}. {summary}", **counts, refused=named)


def is_authentic(secret: str, body: bytes, headers: Mapping[str, str]) -> bool:
    """Only digests are compared, and in constant time, so that not even the secret's length shows."""
    key = secret.encode(errors="surrogateescape")
    scheme, _, token = headers.get("authorization", "").partition(" ")
    signature = f"sha256={hmac.new(key, body, hashlib.sha256).hexdigest()}".encode()
    pairs = [(headers[name].strip().encode("latin-1"), signature) for name in SIGNATURES if name in headers]
    pairs += [(token.strip().encode("latin-1"), key)] if scheme.lower() == "bearer" else []
    return any(hmac.compare_digest(*(hashlib.sha256(side).digest() for side in pair)) for pair in pairs)


def records_in(body: bytes) -> list[bytes]:
    """Each as it was written, so that one which cannot be read costs only itself.

    >>> records_in(b'[{"a": 1}, 2]'), records_in(b'{"a": 1}\\n\\n{"b'), records_in(b'payload=%7B%22a%22%3A+1%7D')
    ([b'{"a": 1}', b'2'], [b'{"a": 1}', b'{"b'], [b'{"a": 1}'])
    """
    if body.startswith(b"payload="):  # GitHub's default form
        body = unquote_to_bytes(body.removeprefix(b"payload=").replace(b"+", b" "))
    text = body.decode("utf-8-sig", "surrogateescape").strip(" \t\r\n")
    if not text:
        raise InputError("the body is empty; send one record, a list of them, or JSON Lines")
    if text.startswith("["):
        pieces = _items(text)
    else:
        pieces = [text] if _is_one_value(text) else [line for line in text.split("\n") if line.strip()]
    return [piece.encode(errors="surrogateescape") for piece in pieces]


def _is_one_value(text: str) -> bool:
    try:
        return _ANY_JSON.raw_decode(text)[1] == len(text)
    except (ValueError, RecursionError):
        return False


def _items(text: str) -> list[str]:
    """Of a JSON list."""
    items: list[str] = []
    start = _past_space(text, 1)
    if text[start:] == "]":
        return items
    try:
        while True:
            end = _ANY_JSON.raw_decode(text, start)[1]
            items.append(text[start:end])
            end = _past_space(text, end)
            if end == len(text) - 1 and text[end] == "]":
                break
            if text[end : end + 1] != ",":
                raise ValueError("a comma or the list's end should follow it")
            start = _past_space(text, end + 1)
    except (ValueError, RecursionError) as error:
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
        raise InputError(f"the list is not JSON from character {start + 1} on: {cause}. Nothing was taken") from None
    return items


def _past_space(text: str, position: int) -> int:
    match = _SPACE.match(text, position)
    return match.end() if match else position
