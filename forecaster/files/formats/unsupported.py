"""Formats that are not read, told by their first bytes, each with what to do about it."""

import re

HEAD = 512  # bytes that are enough to tell
_EXPORT = "export its posts and comments as CSV, JSON Lines or Parquet"
_SPREADSHEET = "a spreadsheet; save the sheet as CSV"
_BINARY = {
    rb"SQLite format 3\0": f"a SQLite database; {_EXPORT}, as with sqlite3 -csv -header",
    rb".{8}DUCK": f"a DuckDB database; {_EXPORT}",
    rb"PGDMP": f"a PostgreSQL dump; restore it, and {_EXPORT}",
    rb"Obj\x01": f"an Avro container file; {_EXPORT}",
    rb"ORC": f"an ORC file; {_EXPORT}",
    rb"ARROW1|FEA1": f"an Arrow or Feather file; {_EXPORT}",
    rb"\x80[\x02-\x05]": f"a Python pickle; {_EXPORT}",
    rb"RD[AX][23]\n|X\n\0\0\0[\x02\x03]": f"an R data file; {_EXPORT}",
    rb"\x89HDF": f"an HDF5 file; {_EXPORT}",
    rb"%PDF": "a PDF document; ask for the data as CSV or JSON",
    rb".{257}ustar": "a tar archive; unpack it, and name the folder",
    rb"7z\xbc\xaf": "a 7-Zip archive; unpack it, and name the folder",
    rb"Rar!": "a RAR archive; unpack it, and name the folder",
    rb"\x04\x22\x4d\x18": "an LZ4 archive; unpack it",
    rb"PAR1": "a Parquet file inside an archive; unpack it",
    rb"\xd0\xcf\x11\xe0": _SPREADSHEET,
    rb"PK\x03\x04.{26}(\[Content_Types|mimetype|_rels/|docProps/|xl/)": _SPREADSHEET,
    rb"\x1f\x8b|\x28\xb5\x2f\xfd|PK\x03\x04": "an archive inside an archive; unpack the outer one",
}
_TEXT = {
    rb"(?i)<!doctype html|<html": "a web page in HTML; fetch the site's JSON, or export the data as CSV",
    rb"<[?!A-Za-z]": "XML, which is not read; convert it to CSV or JSON Lines, as with pandas.read_xml",
    rb"version https://git-lfs": "a Git LFS pointer, and not the data; run git lfs pull",
    rb"From \S+ .*\n[\w-]+: ": "a mailbox in mbox format; write each message's id, parent and date to a CSV file",
    rb"(?is)(--|/\*).*\bdump\b|(create table|insert into) ": f"a SQL dump; load it into a database, and {_EXPORT}",
}


def unsupported_format(head: bytes) -> str | None:
    """Ask only of a file that could not be read, since a table's title may begin in any way.

    >>> unsupported_format("<?xml version='1.0'?>".encode("utf-16"))[:3], unsupported_format(b"id,time")
    ('XML', None)
    """
    text = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")  # whatever its Unicode encoding
    binary = (name for magic, name in _BINARY.items() if re.match(magic, head, re.DOTALL))
    return next(binary, None) or next((name for start, name in _TEXT.items() if re.match(start, text)), None)
