"""Telling the user where a page is."""

import io
from collections.abc import Mapping
from typing import TYPE_CHECKING

import segno

from hearproc.cli.messages import say

if TYPE_CHECKING:
    from hearproc.web.access import Access


def announce_pages(access: "Access", paths: Mapping[str, str]) -> list[str]:
    """`paths` is by role. Returns the lines with the links."""
    links = {role: access.link(role, path) for role, path in paths.items()}
    lines = [f"The {role}'s page: {link}" for role, link in links.items()]
    for line, link in zip(lines, links.values(), strict=True):
        say(line)
        if access.tokens:
            segno.make(link).terminal(code := io.StringIO(), compact=True, border=2)
            say(code.getvalue())
    if access.tokens:
        say("Whoever has a link can use its page. The token is not encrypted on its way, so use a network you trust.")
    return lines
