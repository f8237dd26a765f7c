"""Each pipe's material and year, from the file's tags and descriptions or else its roughness."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeledger.network.model import Network
from pipeledger.network.units import Formula
from pipeledger.scenarios.ageing import LINED
from pipeledger.scenarios.materials import FAMILIES, material_named
from pipeledger.scenarios.years import is_placeholder

FROM_ROUGHNESS = "guessed from roughness"
PLASTIC = "plastic"
IRON = "iron"
# By formula: the roughness of the roughest plastic pipe, and of the roughest lined or cement one.
ROUGHEST: dict[str, tuple[float, float]] = {
    Formula.HAZEN_WILLIAMS: (140, 125),
    Formula.DARCY_WEISBACH: (0.03, 0.3),
    Formula.CHEZY_MANNING: (0.0105, 0.0125),
}

# Not a size, as in DN1900 or 1900 mm, nor a part of a longer number.
_YEAR = re.compile(r"(?<![\d.,])(?<!DN)(?<!DN )(1[89]|20)\d\d(?![\d]|[.,]\d| ?(mm|m|ft)\b)", re.I)
_SAYS_LAID = re.compile(r"laid|instal|built|year|\ba[nñ]o\b|implant|constru", re.IGNORECASE)
_WORD = re.compile(r"[^\W_]+")
_LONGEST_PHRASE = 3  # words
# In the middle of a description, other short words are more likely a part of an address.
_UNMISTAKABLE = frozenset(("CI", "DI", "AC", "PE", "GI", "CIP", "DIP", "PVC", "GRP"))
_LONGEST_ABBREVIATION = 3


class _Label(NamedTuple):
    """What a tag or a description says of its pipe."""

    material: str | None
    year: int | None


def pipe_inventory(network: Network, start_year: int) -> pd.DataFrame:
    """A row for each pipe: `id`, `material`, `install_year`, and where the material is `from`."""
    inp = network.inp
    tags = {
        row.tokens[1]: " ".join(row.tokens[2:])
        for row in inp.rows("TAGS")
        if len(row.tokens) > 2 and row.tokens[0].upper().startswith("LINK")
    }
    descriptions = {row.tokens[0]: inp.comment(row) for row in inp.rows("PIPES")}
    rows = []
    for pipe in np.flatnonzero(network.is_pipe).tolist():
        name = network.link_ids[pipe]
        # Some programs repeat a pipe's ID as its description.
        tag, description = (
            _label("" if text == name else text, start_year)
            for text in (tags.get(name, ""), descriptions[name])
        )
        material = tag.material or description.material
        origin = "tag" if tag.material else "description"
        if material is None:
            material = _class_of(float(network.roughness[pipe]), network.formula)
            origin = FROM_ROUGHNESS
        rows.append((name, material, tag.year or description.year, origin))
    frame = pd.DataFrame(rows, columns=["id", "material", "install_year", "from"])
    return frame.astype({"install_year": "Int64"})


def _label(text: str, start_year: int) -> _Label:
    """A number is a year if it stands alone, beside a material, or after a word such as "laid"."""
    number = _YEAR.search(text)
    rest = _YEAR.sub(" ", text)
    material = _material_in(rest) if rest.strip() else None
    is_year = material or _SAYS_LAID.search(rest) or not re.search(r"[^\W\d_]", rest)
    year = int(number[0]) if number and is_year else None
    if year is not None and (year > start_year or is_placeholder(year, start_year, start_year)):
        year = None
    return _Label(material, year)


def _material_in(text: str) -> str | None:
    """The whole text, or else the longest phrase in it that names a material."""
    if whole := material_named(text):
        return whole.name
    words = _WORD.findall(text)
    for length in range(_LONGEST_PHRASE, 0, -1):
        for first in range(len(words) - length + 1):
            phrase = " ".join(words[first : first + length])
            letters = re.sub(r"[\d ]", "", phrase)
            if len(letters) <= _LONGEST_ABBREVIATION and letters not in _UNMISTAKABLE:
                continue
            material = material_named(phrase)
            if material and material.name not in FAMILIES:
                return material.name
    return None


def _class_of(roughness: float, formula: str) -> str:
    # A higher C is smoother, and a higher value of the others rougher.
    sign = -1 if formula == Formula.HAZEN_WILLIAMS else 1
    of_plastic, of_lined = ROUGHEST[formula]
    if sign * roughness <= sign * of_plastic:
        return PLASTIC
    return LINED if sign * roughness <= sign * of_lined else IRON
