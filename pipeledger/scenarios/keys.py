"""What the tables of a study are declared with."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from pipeledger.scenarios.code_pages import code_page_named

HOURS_IN_LEAP_YEAR = 8784

ABOUT_LAYER = "the layer or sheet that holds that table; by default, the one that fits best"
ABOUT_COLUMNS = (
    'your header for any of its columns, as in `id = "ASSET_NO"`; `""` leaves one unread'
)
HINT_OF_COLUMNS = "Only for a header that is not recognised. Give our name, such as id, and yours"
ABOUT_ENCODING = (
    "code page of the network file and of any table that is not Unicode, such as `cp1250`; "
    "by default it is guessed"
)


def _as_code_page(value: Any) -> str:
    if code_page := code_page_named(str(value)):
        return code_page
    raise ValueError('must be the name of a code page, such as "cp1250" or "shift_jis"')


CodePage = Annotated[str, BeforeValidator(_as_code_page)]


def key(
    default: Any,
    description: str,
    *,
    blank: str = "",
    names: str = "",
    hint: str | None = None,
    **limits: Any,
) -> Any:
    """Declare a key. A default of `...` makes it required; `limits` are bounds such as `gt=0`.

    The page's form is made from this. `blank` says what leaving the key out means, where its
    default does not. `names` is what its text, or each name in its table, refers to, such as
    "node". `hint` replaces a description that is about how a file writes the key; a number
    between braces in it is shown in the field's unit.
    """
    for_form: dict[str, Any] = {"blank": blank, "names": names, "hint": hint}
    return Field(default, description=description, json_schema_extra=for_form, **limits)


def table(default: Any, blank: str) -> Any:
    """Declare a table, or a list of them, that a study may leave out. `blank` is as for `key`."""
    return Field(default, json_schema_extra={"blank": blank})


class Part(BaseModel):
    """A table of a study. It is frozen, and refuses keys that it does not know."""

    model_config = ConfigDict(extra="forbid", frozen=True)
