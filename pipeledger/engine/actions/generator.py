"""A standby generator, which keeps some of a station's pumps running through a power cut."""

from collections.abc import Iterator, Mapping, Sequence

from pipeledger.engine.actions.pumps import busiest_pumps
from pipeledger.engine.problem.corrected_model import CorrectedModel
from pipeledger.engine.problem.equipment_kinds import Offer, SiteKind
from pipeledger.engine.problem.recipe import Recipe
from pipeledger.engine.problem.standby import pumps_listed
from pipeledger.engine.problem.works import Work, equipment_asset, equipment_of
from pipeledger.engine.search.equipment.action import EquipmentAction
from pipeledger.engine.search.equipment.equipment_options import EquipmentOptions
from pipeledger.engine.search.equipment.survey import Survey
from pipeledger.measures import UnitSystem
from pipeledger.network.equipment_writer import EquipmentWriter
from pipeledger.network.model import Network
from pipeledger.scenarios.equipment import Machine
from pipeledger.scenarios.schema import Spec
from pipeledger.scenarios.study import Study
from pipeledger.store.events import WorkRecord
from pipeledger.store.terms import Action


class _Generator(EquipmentAction):
    name = Action.GENERATOR.value
    puts_in = "generator"
    wanted_site = "a station of [stations]"
    verb = "put a generator at"
    site_kind = SiteKind.STATION
    is_standby = True
    follows_pumps = True
    stays_a_work = True  # the model cannot hold it

    def sites(self, study: Study, network: Network) -> list[str]:
        return list(study.spec.stations)

    def objection_to(
        self, site: str, study: Study, network: Network, length: float | None = None
    ) -> str | None:
        return None if site in study.spec.stations else self.wrong_site(site, study, network)

    def may_be_chosen(self, site: str | None, recipe: Recipe, spec: Spec, network: Network) -> bool:
        return site in recipe.pins or any(condition.power_cut for condition in spec.conditions)

    def sized_for(
        self, ratings: Mapping[str, float], work: Work, offer: Offer
    ) -> tuple[Machine, str] | None:
        return _cheapest_for(set(pumps_listed(work)), ratings, offer)

    def checked_setting(
        self, text: str | None, offer: Offer, network: Network, units: UnitSystem
    ) -> str | None:
        if not text:
            raise ValueError(
                "a generator's setting lists its pumps, such as 'PU1 PU2'. Fill it in."
            )
        return " ".join(text.replace(",", " ").split())

    def shown_in_file(self, own: Sequence[Work], network: Network) -> Sequence[Work]:
        return ()

    def apply(self, work: Work, writer: EquipmentWriter) -> str | None:
        return None

    def comment(self, work: WorkRecord) -> str:
        return f"Standby generator at {work.asset}: {work.item}, for {work.setting}."

    def describe(self, work: WorkRecord, units: UnitSystem) -> str:
        return f"gets a generator ({work.item}) for {', '.join((work.setting or '').split())}"

    def is_in_model(self, work: WorkRecord, model: CorrectedModel) -> bool:
        return any(self.comment(work) in line for line in model.new.inp.lines)

    def candidates(self, offer: Offer, survey: Survey) -> list[Work]:
        return _generators(offer, survey.solved.scheme.equipment, survey.options)

    def alternatives(self, work: Work, offer: Offer, survey: Survey) -> list[Work]:
        return self.candidates(offer, survey)

    def precautions(
        self, offer: Offer, equipment: Sequence[Work], options: EquipmentOptions
    ) -> list[Work]:
        return _generators(offer, equipment, options)[:1]

    def remedies(self, survey: Survey) -> Iterator[tuple[Work, ...]]:
        if any(one.case.condition.power_cut and one.shortfall for one in survey.solved.states):
            for offer in busiest_pumps(self.name, survey):
                yield (survey.made_up(offer, Machine("", self.puts_in, cost=0.0), offer.site),)

    def describe_remedy(self, work: Work, units: UnitSystem) -> str:
        return f"a generator for pump {equipment_of(work).site}"


def _generators(offer: Offer, equipment: Sequence[Work], options: EquipmentOptions) -> list[Work]:
    """Generators for a station: for all its pumps, for each alone, and for all but each."""
    ratings = options.pumps_at(offer.at, equipment)
    asset = equipment_asset(offer.action, offer.at)
    present = next((work for work in equipment if work.asset == asset), None)
    fed = set(pumps_listed(present) if present else ratings)
    sets = [set(ratings), *({name} for name in ratings), *(fed ^ {name} for name in ratings)]
    choices = filter(None, (_cheapest_for(pumps, ratings, offer) for pumps in sets))
    return list(dict.fromkeys(options.work(offer, *choice) for choice in choices))


def _cheapest_for(
    pumps: set[str], ratings: Mapping[str, float], offer: Offer
) -> tuple[Machine, str] | None:
    """The item that can feed those of some pumps that the station has, and its setting."""
    fed = [pump for pump in ratings if pump in pumps]
    needed_kw = sum(ratings[pump] for pump in fed)
    enough = [one for one in offer.items if isinstance(one, Machine) and one.power_kw >= needed_kw]
    return (min(enough, key=lambda item: item.cost), " ".join(fed)) if fed and enough else None


GENERATOR = _Generator()
