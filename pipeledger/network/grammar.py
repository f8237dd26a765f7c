"""What each token of an .inp line means: a node, link, pattern or curve ID, a number, or a keyword.

A shape is one letter for each token: n, l, p and c for the four kinds of ID, # for a number, + for a
positive one, and . for anything that EPANET itself will judge.
"""

_NUMERIC = frozenset("0123456789.,+-")
_RULE_NODES = ("NODE", "JUNC", "RESERV", "TANK")
_RULE_LINKS = ("LINK", "PIPE", "PUMP", "VALVE")
_FIXED = {
    "JUNCTIONS": "n##p",
    "RESERVOIRS": "n#p",
    "PIPES": "lnn+++..",
    "DEMANDS": "n#p",
    "EMITTERS": "n#",
    "LEAKAGE": "l##",
    "CURVES": "c##.",
    "COORDINATES": "n##",
    "VERTICES": "l##",
    "MIXING": "n..",
}
FEWEST_TOKENS = {
    **dict.fromkeys(("RESERVOIRS", "TANKS", "DEMANDS", "EMITTERS", "STATUS"), 2),
    **dict.fromkeys(("PIPES", "PUMPS", "CURVES", "LEAKAGE", "COORDINATES", "VERTICES"), 3),
    "VALVES": 5,
}
KIND_NAMES = {"n": "node", "l": "link", "p": "pattern", "c": "curve"}


def shape_of(section: str, tokens: list[str]) -> str:
    """One letter for each token that matters; tokens beyond the shape are ignored, as EPANET ignores them."""
    if section in _FIXED:
        return _FIXED[section][: len(tokens)]
    words = [token.upper() for token in tokens]
    return _variable_shape(section, words).ljust(len(tokens), ".")[: len(tokens)]


def _variable_shape(section: str, words: list[str]) -> str:
    match section:
        case "PATTERNS":
            return "p" + "#" * len(words)
        case "TANKS":
            return "n#p" if len(words) <= 3 else "n######" + ("." if words[7:8] == ["*"] else "c")
        case "PUMPS" if len(words) > 3 and words[3][:1] not in _NUMERIC:
            value = {"HEAD": "c", "PATT": "p", "POWE": "+", "SPEE": "#"}
            return "lnn" + "".join("." + value.get(word[:4], ".") for word in words[3::2])
        case "PUMPS":
            return "lnn"
        case "VALVES":
            return "lnn+.c#" if words[4:5] == ["GPV"] else "lnn+.##c"
        case "STATUS":
            return "ll" if len(words) > 2 else "l"
        case "CONTROLS":
            return ".l...n" if words[3:4] == ["IF"] else ".l"
        case "RULES" if words[0] != "RULE" and len(words) > 2:
            return (
                "..n"
                if words[1].startswith(_RULE_NODES)
                else "..l"
                if words[1].startswith(_RULE_LINKS)
                else ""
            )
        case "ENERGY" if words[0].startswith("PUMP") and len(words) > 3:
            return ".l." + {"PATT": "p", "EFFI": "c"}.get(words[2][:4], ".")
        case "ENERGY" if (
            words[0].startswith("GLOB") and len(words) > 2 and words[1].startswith("PATT")
        ):
            return "..p"
        case "QUALITY":
            return "n"
        case "SOURCES":
            return "n..p"
        case "TAGS":
            return ".n" if words[0].startswith("NODE") else ".l"
        case "REACTIONS" if len(words) == 3:
            return {"BULK": ".l", "WALL": ".l", "TANK": ".n"}.get(words[0], "")
    return ""
