"""The form in which a branch changes a run's assumptions."""

from collections.abc import Iterator, Mapping
from typing import Any

from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS
from pipeledger.engine.problem.work_kinds import WORK_KINDS
from pipeledger.engine.runs.branches import SETTLED_KEYS
from pipeledger.scenarios.inputs import FILE_KEYS, Inputs
from pipeledger.scenarios.resolve import raw_keys
from pipeledger.starter.form.form import Form
from pipeledger.starter.form.shapes import SCENARIOS, Kind, Shape
from pipeledger.starter.form.typed import Typing
from pipeledger.starter.form.words import described
from pipeledger.starter.reading import as_read
from pipeledger.starter.samples import prices_in
from pipeledger.store.history import History


class ChangeForm(Form):
    """The keys of a run's last years, in that run's units."""

    def __init__(self, inputs: Inputs, history: History) -> None:
        super().__init__(inputs)
        era = history.started.eras[-1]
        self.units = history.units
        self._keys = raw_keys(inputs, era.scenario, era.overrides)

    def view(self) -> dict[str, Any]:
        """The `fields`, the `keys` as they stand, and those that are `fixed` for a branch.

        `items` and `actions` are what a pin may name.
        """
        return {
            "fields": described(self.shape, self.units)["parts"],
            "keys": Typing(self.units).shown(self.shape, self._keys),
            "fixed": [*SETTLED_KEYS, *FILE_KEYS, SCENARIOS],
            "items": [name for key in ("catalog", "equipment") for name in self._names_in(key)],
            "actions": [
                (kind.name, kind.name.replace("_", " ")) for kind in (*WORK_KINDS, *EQUIPMENT_KINDS)
            ],
        }

    def _names_in(self, key: str) -> list[str]:
        name = self._keys.get(key)
        return list(prices_in(key, as_read(self.inputs).content(name))) if name else []

    def overrides(self, typed: Mapping[str, Any]) -> dict[str, Any]:
        """By dotted key, each of some typed values that differs from the run's own."""
        typing = Typing(self.units)
        before = typing.written(self.shape, typing.shown(self.shape, self._keys))
        after = typing.written(self.shape, dict(typed))
        typing.faults.raise_if_any()
        return dict(_differences(self.shape, before, after))


def _differences(shape: Shape, before: Any, after: Any) -> Iterator[tuple[str, Any]]:
    if before == after:
        return
    if shape.kind != Kind.GROUP or not isinstance(after, dict):
        yield shape.key, after
        return
    for name, value in after.items():
        part = shape.parts.get(name) or Shape(Kind.TEXT, f"{shape.key}.{name}".lstrip("."))
        yield from _differences(part, (before or {}).get(name), value)
