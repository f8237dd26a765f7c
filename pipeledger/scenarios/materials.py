"""Pipe materials, under the names and abbreviations that registers give them."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple, TypeVar

from pipeledger.scenarios.headers import words_of

DEFAULT = "default"  # the law of every material that has none of its own
_NAMES_KEPT = 4096

Law = TypeVar("Law")


class Material(NamedTuple):
    """`aliases` are between commas, in English, Portuguese and Spanish, without accents."""

    name: str
    family: str
    aliases: str


MATERIALS = (
    Material(
        "CI",
        "iron",
        "cast iron, cip, grey iron, gray iron, grey cast iron, spun iron, pit cast iron, fofo, "
        "ff, ferro fundido, ferro fundido cinzento, fundicion, fundicion gris, hierro fundido, "
        "fierro fundido, hf, gg",
    ),
    Material(
        "DI",
        "iron",
        "ductile iron, ductile, dip, dicl, cldi, ductile cast iron, fd, ffd, fofo ductil, "
        "ferro ductil, ferro fundido ductil, fundicion ductil, hierro ductil, hd, ggg",
    ),
    Material(
        "GI",
        "iron",
        "galvanised iron, galvanized iron, galvanised steel, galvanized steel, galvanised, "
        "galvanized, galv, ferro galvanizado, aco galvanizado, hierro galvanizado, "
        "acero galvanizado, fogo, hg",
    ),
    Material("steel", "iron", "st, stl, mild steel, ms, carbon steel, aco, acero"),
    Material(
        "AC",
        "cement",
        "asbestos cement, asbestos, acp, transite, fibre cement, fiber cement, fc, ca, "
        "fibrocimento, fibrocemento, cimento amianto, amianto, asbesto cemento, uralita",
    ),
    Material(
        "concrete",
        "cement",
        "conc, cpp, pccp, rccp, prestressed concrete, reinforced concrete, concreto, betao, "
        "hormigon, hormigon armado",
    ),
    Material(
        "PE",
        "plastic",
        "polyethylene, polythene, hdpe, mdpe, ldpe, hppe, pehd, pead, pebd, pemd, pe63, pe80, "
        "pe100, pe4710, pe3408, polietileno, polietileno alta densidade, "
        "polietileno alta densidad, high density polyethylene",
    ),
    Material(
        "PVC",
        "plastic",
        "upvc, pvcu, pvco, opvc, mopvc, pvcm, mpvc, pvcb, pvcf, c900, c905, defofo, pba, "
        "polyvinyl chloride",
    ),
    Material("GRP", "plastic", "frp, prfv, fibreglass, fiberglass"),
    Material("copper", "copper", "cu, cop, cobre"),
)
FAMILIES = {
    "iron": "iron, ferro, hierro, metal",
    "cement": "cement, cimento, cemento",
    "plastic": "plastic, plastico",
}
_SMALL_WORDS = ("de", "pipe", "tubo")
# A size or a class that follows a material, as in "PVC DN110" or "PE100 SDR11".
_RATING = re.compile(r"(dn|pn|sdr|dr|k|cl|class|classe|clase|sch)?\d*(mm|in)?")


def _spelling(text: str) -> str:
    """Without case, accents, spaces or hyphens. The º of FºFº becomes an o."""
    return "".join(word for word in words_of(text) if word not in _SMALL_WORDS)


def _known_spellings() -> dict[str, Material]:
    families = [Material(family, family, aliases) for family, aliases in FAMILIES.items()]
    return {
        _spelling(name): material
        for material in (*families, *MATERIALS)
        for name in (material.name, *material.aliases.split(", "))
    }


_BY_SPELLING = _known_spellings()


@lru_cache(_NAMES_KEPT)
def material_named(text: str) -> Material | None:
    """The material that a name means, such as PE for "PEAD" or for "HDPE PN10"."""
    if material := _BY_SPELLING.get(_spelling(text)):
        return material
    words = [word for word in words_of(text) if not _RATING.fullmatch(word)]
    if material := _BY_SPELLING.get(_spelling(" ".join(words))):
        return material
    # Two names for one material, as in "PVC DEFOFO".
    meant = {_BY_SPELLING.get(word) for word in words}
    return meant.pop() if len(meant) == 1 else None


def law_for(laws: Mapping[str, Law], material: str | None) -> Law | None:
    """The law that a material follows, if any."""
    name = name_of_law(tuple(laws), material)
    return None if name is None else laws[name]


@lru_cache(_NAMES_KEPT)
def name_of_law(names: tuple[str, ...], material: str | None) -> str | None:
    """The material's own name in any letter case, another name for it, its family, or "default"."""
    by_folded_name = {name.casefold(): name for name in names}
    if material and material.casefold() in by_folded_name:
        return by_folded_name[material.casefold()]
    if known := material_named(material or ""):
        by_meaning = {one.name: name for name in names if (one := material_named(name))}
        if name := by_meaning.get(known.name) or by_meaning.get(known.family):
            return name
    return by_folded_name.get(DEFAULT)
