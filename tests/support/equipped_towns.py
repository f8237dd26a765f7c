"""Small studies, each of which fails unless it gets one kind of equipment."""

from typing import NamedTuple

from helpers import beside

import pipeledger as pl

EQUIPMENT = """name,kind,cost,volume_m3,curve,efficiency,power_kw,diameter_mm
spare pump,pump,30000,,34:74,0.75,35,
big pump,pump,45000,,50:90,0.8,60,
small booster,pump,38000,,0:16 10:12 18:4,0.65,3,
large booster,pump,55000,,0:32 12:26 24:10,0.7,6,
tank 200,tank,40000,200,,,,
tank 600,tank,80000,600,,,,
valve 100,valve,8000,,,,,100
generator 50,generator,15000,,,,50,
generator 120,generator,22000,,,,120,
"""
FIRST, LAST = 2027, 2033
THREE_DAYS = {"name": "three days", "hours": 72}
LONG_CUT = {"name": "cut", "during": "three days", "time": "16:00", "hours": 5, "power_cut": True}
PEAK_HOURS = [{"start": "06:00", "end": "14:00", "price": 0.6}]
DAILY_PEAKS = "[PATTERNS]\n 1 0.3 0.3 1.5 0.6 1.4 0.4\n[TIMES]\n Duration 48\n Pattern Timestep 4\n"
TIGHT_VALVE = "[JUNCTIONS]\n GATE 18 0\n[VALVES]\n V FOOT GATE 125 PRV 38 0\n"


class Town(NamedTuple):
    example: str
    site: dict
    changes: dict
    more_network: str = ""
    least_pressure: float = 25


def hamlet(site, changes, more_network=""):
    return Town("hamlet", site, changes, more_network, least_pressure=15)


TOWNS = {
    "add_pump": Town("tower", {"at": ["PUMP"]}, {"demand.growth": 0.03}),
    "replace_pump": Town("tower", {"at": ["PUMP"]}, {"demand.growth": 0.03}),
    "enlarge_tank": Town(
        "tower", {"at": "all"}, {"demand.growth": 0.01, "conditions": [THREE_DAYS, LONG_CUT]}
    ),
    "generator": Town(
        "tower",
        {"at": "all"},
        {
            "demand.growth": 0.01,
            "conditions": [THREE_DAYS, LONG_CUT],
            "stations": {"WELL": {"PUMP": 35}},
        },
    ),
    "set_levels": Town(
        "tower",
        {"at": "all"},
        {"demand.growth": 0, "tariff.energy_price": 0.1, "tariff.time_of_day": PEAK_HOURS},
    ),
    "reducing_valve": Town(
        "tower", {"at": "all"}, {"demand.growth": 0, "limits.table": "nodes.csv"}
    ),
    "booster": hamlet({"at": "all"}, {"demand.growth": 0.04}),
    "new_main": hamlet({"at": [["WORKS", "GREEN"]], "length": 2500}, {"demand.growth": 0.04}),
    "new_tank": hamlet({"at": "all"}, {"demand.growth": 0.02}, DAILY_PEAKS),
    "set_valve": hamlet(
        {"at": "all", "settings": {"min": 30, "max": 60}}, {"demand.growth": -0.01}, TIGHT_VALVE
    ),
}


def study_of(example, more_network=""):
    """An example with every kind of equipment for sale."""
    study = pl.init(f"example:{example}", example).path
    beside(study, "equipment.csv", EQUIPMENT)
    beside(study, "nodes.csv", "id,max_pressure\nFARM,36")
    network = study.with_name("network.inp").read_text().replace("[END]", more_network)
    if "GATE" in more_network:
        network = network.replace("CLIMB   FOOT", "CLIMB   GATE")
    beside(study, "network.inp", network)
    if "equipment" not in study.read_text():
        beside(study, study.name, f'equipment = "equipment.csv"\n{study.read_text()}')
    return study


def town_needing(action):
    """Its study, and what to set in it. No pipe may be touched."""
    town = TOWNS[action]
    changes = {
        "pipes.role": "fixed",
        "horizon.years": LAST - FIRST,
        "sites": [{"actions": [action], **town.site}],
        **town.changes,
    }
    return study_of(town.example, town.more_network), changes
