"""The code page of each of a study's files that is not Unicode and does not state its own.

The files are guessed together, so that an ID is read the same way in all of them.
"""

from collections.abc import Mapping

from pipeledger.errors import listed
from pipeledger.scenarios import layers
from pipeledger.scenarios.code_pages import likeliest_code_page, phrases_in, words_in
from pipeledger.scenarios.companions import stated_code_page
from pipeledger.text import as_unicode, decode, printable

_BINARY_WITHIN_BYTES = 32  # every binary format that a study may name has a zero this soon
_PHRASES_SHOWN = 3
_LONGEST_PHRASE_SHOWN = 30


def is_plain_text(name: str, data: bytes) -> bool:
    """Whether it is text in UTF-8 or in some code page. A DXF states its own."""
    return b"\0" not in data[:_BINARY_WITHIN_BYTES] and not name.lower().endswith(".dxf")


def undecided_texts(files: Mapping[str, bytes]) -> dict[str, bytes]:
    """By file, the text whose code page has to be stated or guessed."""
    texts = {}
    for name, data in files.items():
        if is_plain_text(name, data):
            text = data
        else:
            text = layers.unlabelled_text(data, stated_code_page(name, files))
        if as_unicode(text) is None:
            texts[name] = text
    return texts


def known_words_in(files: Mapping[str, bytes]) -> set[str]:
    """The words beyond ASCII in the files' names, and in those of them that are Unicode text."""
    words = words_in("\n".join(files))
    for name, data in files.items():
        unicode = as_unicode(data)
        if unicode and (unicode.mark or is_plain_text(name, data)):
            words |= words_in(unicode.text)
    return words


def guess_code_pages(
    texts: Mapping[str, bytes], files: Mapping[str, bytes], settled: Mapping[str, str]
) -> dict[str, str]:
    """For the `undecided_texts` of some files. Those that are `settled` stay as they are.

    The file with most to go by is guessed first, and its words are then known for the next.
    """
    pages = {name: settled[name] for name in texts if name in settled}
    if len(pages) == len(texts):
        return pages
    known = known_words_in(files)
    phrases = {name: phrases_in(text) for name, text in texts.items()}
    preferred: list[str] = []
    for name in sorted(texts, key=lambda name: (name not in settled, -len(phrases[name]), name)):
        if name not in settled:
            pages[name] = likeliest_code_page(phrases[name], known, preferred)
        reading = decode(texts[name], pages[name])
        known |= words_in(reading.text)
        preferred.append(reading.encoding)
    return pages


def notice_of_guess(name: str, text: bytes, code_page: str) -> str:
    """With a few of its words, by which its owner can tell whether the guess is right."""
    encoding = decode(text, code_page).encoding
    phrases = (phrase.decode(encoding, "replace") for phrase in phrases_in(text)[:_PHRASES_SHOWN])
    shown = listed([f"'{printable(phrase[:_LONGEST_PHRASE_SHOWN])}'" for phrase in phrases])
    return (
        f"{name} is not Unicode. Its code page is guessed to be {encoding}, which gives {shown}. "
        "If that is wrong, set the study's `encoding`, or save the file as UTF-8."
    )


def first_unreadable_line(text: bytes, code_page: str) -> int | None:
    """Counted from 1. None if the code page has all of its characters."""
    try:
        text.decode(code_page)
    except UnicodeDecodeError as error:
        return len(text[: error.start + 1].splitlines())
    return None
