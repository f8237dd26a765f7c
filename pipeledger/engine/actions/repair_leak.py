"""Finding and mending one known leak."""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from pipeledger.engine.problem.corrected_model import CorrectedModel
from pipeledger.engine.problem.equipment_kinds import Offer, SiteKind
from pipeledger.engine.problem.works import Work
from pipeledger.engine.search.equipment.action import EquipmentAction
from pipeledger.engine.search.equipment.supply_survey import Move, SupplySurvey
from pipeledger.engine.search.equipment.survey import Survey
from pipeledger.errors import suggestion
from pipeledger.measures import UnitSystem
from pipeledger.network.equipment_writer import EquipmentWriter
from pipeledger.network.model import Network
from pipeledger.scenarios.study import Study
from pipeledger.store.events import WorkRecord
from pipeledger.store.terms import LEAK, Action


class _RepairLeak(EquipmentAction):
    """It changes no line of the file: the fold leaves the leak out. Its setting names its pipe."""

    name = Action.REPAIR_LEAK.value
    puts_in = LEAK
    wanted_site = "a leak of leakage.table"
    verb = "repair leak"
    site_kind = SiteKind.LEAK
    needs_item = False
    has_many_sites = True
    is_once_for_ever = True
    is_cut_into_pipe = True
    keeps_value = False
    stays_a_work = True  # the table of leaks may still list it

    def is_implied_by(self, study: Study) -> bool:
        return study.leaks is not None and bool(np.isfinite(study.leaks.cost).any())

    def sites(self, study: Study, network: Network) -> list[str]:
        return list(compress(study.leaks.ids, np.isfinite(study.leaks.cost))) if study.leaks else []

    def objection_to(
        self, site: str, study: Study, network: Network, length: float | None = None
    ) -> str | None:
        table = study.leaks
        if table is None:
            return f"{self.name} needs a table of leaks. Name one with leakage.table."
        if site not in table.number:
            advice = "" if site in network.link_number else suggestion(site, table.ids)
            return (
                f"there is no leak '{site}' in {study.spec.leakage.table}.{advice or ' Name one.'}"
            )
        if np.isnan(table.cost[table.number[site]]):
            return f"the leak '{site}' has no cost in {study.spec.leakage.table}. Fill it in."
        return None

    def at_site(self, offer: Offer, site: str, study: Study) -> Offer:
        assert study.leaks is not None, "the site is one of them"
        leak = study.leaks.number[site]
        return offer._replace(
            site=site, price=float(study.leaks.cost[leak]), pipe=study.leaks.pipes[leak]
        )

    def setting_held(self, setting: str | None, offer: Offer, network: Network) -> str | None:
        return offer.pipe or setting

    def shown_in_file(self, own: Sequence[Work], network: Network) -> Sequence[Work]:
        return ()

    def apply(self, work: Work, writer: EquipmentWriter) -> str | None:
        return None

    def comment(self, work: WorkRecord) -> str:
        return f"Leak {work.asset} is repaired."

    def is_in_model(self, work: WorkRecord, model: CorrectedModel) -> bool:
        comment = self.comment(work)
        return any(comment in line for line in model.new.inp.lines)

    def describe(self, work: WorkRecord, units: UnitSystem) -> str:
        return f"is repaired (a leak on {work.setting})"

    def ranked_sites(self, survey: Survey) -> Iterator[str]:
        return survey.siting.leaks_that_take_pressure()

    def moves_for_supply(self, offer: Offer, survey: SupplySurvey) -> Iterator[Move]:
        """None: repairs are chosen by the hundred, together with renewals."""
        return iter(())


REPAIR_LEAK = _RepairLeak()
