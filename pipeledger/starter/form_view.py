"""A whole study as its form shows it: sections, scenarios, price lists and text."""

from typing import Any

from pipeledger.reports.wording.labels import label_of
from pipeledger.scenarios.inputs import Inputs
from pipeledger.scenarios.resolve import flattened
from pipeledger.starter import form
from pipeledger.starter.price_lists import PRICE_LISTS, grid_of


def form_of(inputs: Inputs) -> dict[str, Any]:
    """As plain data, with values in the study's own units."""
    document = inputs.document
    units = form.units_of(document)

    def shown(fields: list[form.Field], keys: dict[str, Any]) -> list[dict[str, Any]]:
        return [form.field_view(field, keys, units) for field in fields]

    of_scenarios = form.scenario_fields(document)
    grids = {key: grid_of(inputs, key) for key in PRICE_LISTS}
    return {
        "network": document.get("network"),
        "has_records": "records" in document,
        "text": inputs.text,
        "sections": [
            section._asdict() | {"fields": shown(section.fields, document)}
            for section in form.sections_of(document)
        ],
        "blank_scenario": shown(of_scenarios, {}),
        "scenario_forms": [
            {
                "name": name,
                "fields": shown(of_scenarios, keys),
                "others": _beyond_form(keys, of_scenarios),
            }
            for name, keys in document.get("scenarios", {}).items()
        ],
        "price_lists": [
            {"key": key, "label": label_of(key), "titles": grid.titles, "rows": grid.rows}
            for key, grid in grids.items()
            if grid
        ],
    }


def _beyond_form(keys: dict[str, Any], fields: list[form.Field]) -> list[str]:
    """The labels of what else a scenario changes."""
    in_form = {field.key for field in fields}
    return [label_of(key) for key in flattened(keys) if key not in in_form]
