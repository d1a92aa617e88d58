"""Telling the user where a page is."""

import io
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from hearproc.cli.messages import say

if TYPE_CHECKING:
    from hearproc.web.access import Access


class Link(NamedTuple):
    line: str
    code: str  # a QR code as text; empty for a page on this machine alone


def _code(url: str) -> str:
    import segno

    segno.make(url).terminal(text := io.StringIO(), compact=True, border=2)
    return text.getvalue().rstrip("\n")


def announce_pages(access: "Access", paths: Mapping[str, str]) -> list[Link]:
    """`paths` is by role."""
    urls = {role: access.link(role, path) for role, path in paths.items()}
    links = [Link(f"The {role}'s page: {url}", _code(url) if access.tokens else "") for role, url in urls.items()]
    for link in links:
        say("\n".join(filter(None, link)))
    if access.tokens:
        say("Whoever has a link can use its page. The token is not encrypted on its way, so use a network you trust.")
    return links
