"""Small networks that leak, or that are short of water."""

from pathlib import Path

import pandas as pd

import pipeledger as pl

M3_A_YEAR_PER_LPS = 365 * 86.4
# 2 km of main to one customer, 60 m below the source.
ONE_MAIN = """[JUNCTIONS]
A 0 6
[RESERVOIRS]
R 60
[PIPES]
P1 R A 2000 150 110
{more}
[OPTIONS]
Units LPS
[END]
"""
# A wide main that loses no head, and two like streets on it: low, and so at 70 m of pressure.
TWO_STREETS = """[JUNCTIONS]
A 0 1
B 0 1
C 0 1
[RESERVOIRS]
R 70
[PIPES]
MAIN R A 100 300 130
P1 A B 500 150 130
P2 A C 500 150 130
{more}
[COORDINATES]
R 0 0
A 100 0
B 500 300
C 500 -300
[OPTIONS]
Units LPS
[END]
"""
_CATALOG = "name,diameter_mm,roughness,cost_per_m\nDN150,150,130,100\nDN300,300,130,900\n"
_EQUIPMENT = "name,kind,cost,diameter_mm\nPRV,valve,20000,300\ngate,gate,500,300\n"


def small_study(network, keys="", more="", leaks=None, nodes=None):
    """`leaks` and `nodes` are the rows of those tables."""
    files = {
        "n.inp": network.format(more=more),
        "catalog.csv": _CATALOG,
        "equipment.csv": _EQUIPMENT,
    }
    head = 'network = "n.inp"\ncatalog = "catalog.csv"\nequipment = "equipment.csv"\n'
    head += "limits.min_pressure = 15\n"
    if leaks is not None:
        files["leaks.csv"] = f"id,pipe,position_m,coefficient,cost\n{leaks}\n"
        head += 'leakage.table = "leaks.csv"\n'
    if nodes is not None:
        files["nodes.csv"] = f"id,zone,connections\n{nodes}\n"
        head += 'limits.table = "nodes.csv"\n'
    for name, text in (files | {"study.toml": head + keys}).items():
        Path(name).write_text(text, encoding="utf-8")
    return Path("study.toml")


def hill_town():
    return pl.init("example:leaky", "leaky").path


def works_of(*rows):
    columns = ["year", "asset", "action", "item", "setting"]
    return pd.DataFrame([dict(zip(columns, row, strict=False)) for row in rows], columns=columns)


def lost_lps(result, year=-1):
    return result.years.lost_m3.iloc[year] / M3_A_YEAR_PER_LPS
