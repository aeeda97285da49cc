"""Making a stranger's text harmless on any service.

Each service has its own markup and its own escapes, and some have no escapes at all. So the characters that any of them
acts on are replaced by ones that look alike and mean nothing.
"""

import re
import unicodedata
from urllib.parse import quote

LONGEST_TEXT, LONGEST_LINK = 200, 1000  # characters
_LOOK_ALIKES = str.maketrans("<>[]{}*_`~|\\“”", '‹›()()∗ˍˋ∼¦⧵""')
_JOINERS = "\u200c\u200d"  # Persian, the scripts of India and emoji need them
_REPLACEMENTS = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (rf"(?<![^\x00-\x7f])[{_JOINERS}]+|[{_JOINERS}]+(?![^\x00-\x7f])", ""),  # beside ASCII they only hide
        (r"[@＠﹫]", "(at)"),  # a mention or a mail address
        (r"[#＃](?=\w)", "♯"),  # a channel or a hashtag
        (r"&(?=#|\w+;)", "＆"),  # an entity, which could spell any of the others
        (r"(?<!\d):(?=\S)|:(?=[^\s\d])", "꞉"),  # a URL's scheme or an emoji's code, but not 12:30
        (r"(?<=\S)\.(?=[^\W\d][\w-])|[。．｡](?=[A-Za-z]{2})", "․"),  # a bare domain
        (r"(?<=\d)\.(?=\d+\.\d)", "․"),  # a bare IP address
        (r"(?<!\w)/(?=\S)", "∕"),  # a bot's command
        (r"\$(?=\$)", "＄"),  # a formula
    )
]
_EVERYBODY = "(?:everyone|here|channel|all|room)"
_ACTIVE_IN_LINK = re.compile(
    "|".join(
        (
            rf"(?<!/)@(?={_EVERYBODY}(?![a-z0-9]))",  # a mention
            rf"@(?={_EVERYBODY}(?![._-]*[a-z0-9]))",  # after a slash too, unless it only begins an account's name
            r"&(?:#\w+|lt|gt|amp|quot|commat);",  # an entity
            r"\$(?=\$)",  # a formula
            r"[;!]\Z",  # an end that would be taken for the sentence's
        )
    ),
    re.IGNORECASE,
)
_LINK = re.compile(r"(https?://(?:[\w.-]+|\[[\da-f:]+\])(?::\d+)?)([/?#].*)?", re.IGNORECASE | re.DOTALL)


def inert(text: str) -> str:
    """On one line, and with no mention, markup or link.

    >>> inert("<!channel> *see* evil.example,\\r\\nBcc: @all")
    '‹!channel› ∗see∗ evil․example, Bcc: (at)all'
    >>> inert("Q&A at 12:30: is C# 4.5% faster (or not)?")
    'Q&A at 12:30: is C# 4.5% faster (or not)?'
    """
    if len(text) > LONGEST_TEXT:
        text = f"{text[: LONGEST_TEXT - 1]}…"
    text = " ".join("".join(filter(_is_shown, text)).split()).translate(_LOOK_ALIKES)
    for pattern, replacement in _REPLACEMENTS:
        text = pattern.sub(replacement, text)
    return text


def inert_link(link: str) -> str | None:
    """One link that leads where it seems to, with nothing in it that could end it early; or else None.

    >>> inert_link("https://site.example/@everyone/a_b?c=1&d=<e|f>"), inert_link("https://site.example@evil.example")
    ('https://site.example/%40everyone/a_b?c=1&d=%3Ce%7Cf%3E', None)
    """
    if not (parts := _LINK.fullmatch(link)):
        return None
    site, rest = parts.groups("")
    # Encoding one of the characters that URLs reserve may name another page, so it is done only where they could act.
    kept = quote(rest, safe="/?#&=%+,:@;!$").replace("~", "%7E")
    encoded = site + _ACTIVE_IN_LINK.sub(lambda found: found[0][:-1] + quote(found[0][-1], safe=""), kept)
    return encoded if len(encoded) <= LONGEST_LINK else None


def _is_shown(character: str) -> bool:
    """Control characters are not, nor those that change the direction of text."""
    return character.isspace() or character in _JOINERS or unicodedata.category(character) not in ("Cc", "Cf", "Cs")
