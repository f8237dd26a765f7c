"""A map of tiles that the page may draw under a network. The browser fetches them itself."""

import re
from typing import NamedTuple

from pipeledger.errors import InputError

# The origin goes into a security header, and so may hold nothing but a scheme, a host and a port.
_ADDRESS = re.compile(r"(?P<origin>https?://[A-Za-z0-9.-]+(?::\d+)?)/\S*")
_PLACEHOLDERS = ("{z}", "{x}", "{y}")


class Basemap(NamedTuple):
    """The address of its `tiles`, the `origin` of that, and the `credit` to show with it."""

    tiles: str
    origin: str
    credit: str


def basemap_of(tiles: str | None, credit: str | None) -> Basemap | None:
    """None if there is no address, and the page then stays offline."""
    if tiles is None:
        return None
    address = _ADDRESS.fullmatch(tiles)
    if address is None or not all(part in tiles for part in _PLACEHOLDERS):
        raise InputError(
            f"--tiles {tiles}: give an address with {{z}}, {{x}} and {{y}} after its host, such as "
            "https://tiles.example.org/{z}/{x}/{y}.png."
        )
    return Basemap(tiles, address["origin"], credit or "")
