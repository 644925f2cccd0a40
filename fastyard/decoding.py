"""Turns the bytes of a user's file into text."""


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """The text of a file named `source`, with line ends as LF."""
    return data.decode(encoding or "utf-8-sig").replace("\r\n", "\n")
