"""The version of the rules by which plans are solved and priced.

Every run records the rules that it was made under. A change that can give a recorded run another
pressure, cost or verdict adds an entry here, so that solving an older run again shows a correction
and is not taken for damage.
"""

# What each version corrected in the one before.
CORRECTIONS = {
    2: (
        "works on a pipe build on those before them",
        "a branch's changes apply only from its fork",
        "an order that lacks money, crews or lead time waits, and its years fail until it has them",
        "the limit on unit head loss holds in every section of a pipe and in its parallel main",
    ),
}
RULES = max(CORRECTIONS)


def corrections_since(rules: int) -> list[str]:
    """What has been corrected since a run was made under some version."""
    return [text for version, texts in CORRECTIONS.items() if version > rules for text in texts]
