"""A small town with streets and hydrants, whose study has the keys of a master plan."""

from pathlib import Path

NETWORK = """[JUNCTIONS]
A 2 2
B 4 2
C 3 2
D 5 2
E 6 2
F 4 0
[RESERVOIRS]
R 48
[PIPES]
P1 R A 500 200 120
P2 A B 400 100 110
P3 B C 40 100 110
P4 A D 450 100 110
P5 D E 300 100 110
P6 C F 150 100 110
[COORDINATES]
R 500000 4000000
A 500500 4000000
B 500900 4000000
C 500940 4000000
D 500500 4000450
E 500800 4000450
F 501090 4000000
[OPTIONS]
Units LPS
[END]
"""
CATALOG = """name,material,diameter_mm,roughness,cost_per_m
DN100,PVC,100,140,70
DN125,PVC,125,140,85
DN150,PVC,150,140,100
DN200,PVC,200,140,140
DN250,PVC,250,140,190
"""
STREETS = "id,street\nP1,Main St\nP2,High St\nP3,Church Lane\nP4,Mill Rd\nP5,Mill Rd\nP6,=Yard\n"
HYDRANTS = "id,land_use\nB,homes\nE,homes\nF,shops\nD,homes\n"
STUDY = """network = "network.inp"
catalog = "catalog.csv"
currency = "EUR"
pipes = { actions = ["replace"], table = "pipes.csv", cost_per_work = 2000 }
limits.min_pressure = 20
horizon = { start_year = 2030, years = 6, interest_rate = 0.06 }
demand.growth = 0.08
ageing.default.growth_mm_per_year = 0.1
ageing.PVC.model = "none"
costs = { markups = { contingency = 0.3, engineering = 0.2 }, escalation = 0.02 }
practice = { min_length = 120, min_diameter = 150, max_step = 1, dig_again_after = 10 }

[fire]
hydrants = "hydrants.csv"
flows = { homes = 8, shops = 25 }
residual = 14

[scenarios.poor]
objective = "service"
horizon.budget = 65000
horizon.years = 2
fire.flows = { homes = 20, shops = 25 }
practice.dig_again_after = 0
"""


def small_town(folder="town"):
    folder = Path(folder)
    folder.mkdir()
    texts = {
        "network.inp": NETWORK,
        "catalog.csv": CATALOG,
        "pipes.csv": STREETS,
        "hydrants.csv": HYDRANTS,
        "study.toml": STUDY,
    }
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder.resolve() / "study.toml"


def works_file(*rows):
    """Each row is "year,pipe,item", and is a replacement."""
    lines = ["year,pipe,item,action", *(f"{row},replace" for row in rows)]
    Path("works.csv").write_text("\n".join(lines))
    return "works.csv"
