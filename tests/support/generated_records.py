"""A register of mains, and breaks that are drawn from known rates."""

from pathlib import Path

import numpy as np
import pandas as pd

SINCE, UNTIL = 2000, 2024
# By material: breaks per km and year of a new main, their growth a year, and when it was laid.
LAWS = {
    "CI": (0.08, 0.02, (1930, 1970)),
    "DI": (0.04, 0.02, (1960, 1995)),
    "PVC": (0.02, 0.0, (1975, 1999)),
}
STREET_M = 200
CATALOG = "name,material,diameter_mm,roughness,cost_per_m\n" + "".join(
    f"D{size},PVC,{size},140,{size}\n" for size in (100, 150, 200, 300)
)
STUDY = """catalog = "catalog.csv"
[records]
mains = "mains.csv"
breaks = "breaks.csv"
[horizon]
start_year = 2025
years = 10
interest_rate = 0.04
[bursts.default]
repair_cost = 12000
"""


def true_rates(mains, year):
    """Breaks a year."""
    new, growth = (mains.material.map(lambda name, i=i: LAWS[name][i]) for i in (0, 1))
    return new * np.exp(growth * (year - mains.install_year)) * mains.length / 1000 * mains.frailty


def random_mains(count, seed=0):
    """Each runs east along a street of its own, on a grid."""
    rng = np.random.default_rng(seed)
    material = rng.choice(list(LAWS), count)
    return pd.DataFrame(
        {
            "id": [f"M{i}" for i in range(count)],
            "material": material,
            "install_year": [rng.integers(*LAWS[name][2]) for name in material],
            "length": rng.uniform(40, 180, count).round(1),
            "diameter": rng.choice([100, 150, 200], count),
            "frailty": 1.0,
            "x": 500_000.0 + STREET_M * (np.arange(count) % 50),
            "y": 5_000_000.0 + STREET_M * (np.arange(count) // 50),
        }
    )


def random_breaks(mains, seed=0):
    rng = np.random.default_rng(seed)
    years = []
    for year in range(SINCE, UNTIL + 1):
        broken = mains.loc[mains.index.repeat(rng.poisson(true_rates(mains, year)))]
        years.append(
            pd.DataFrame(
                {
                    "main": broken.id,
                    "date": f"{year}-06-15",
                    "x": broken.x + broken.length * rng.random(len(broken)),
                    "y": broken.y + rng.normal(0, 4, len(broken)),
                }
            )
        )
    return pd.concat(years, ignore_index=True)


def study_with(mains, breaks, folder="records"):
    """The tables are written without what the utility would not know."""
    folder = Path(folder)
    folder.mkdir(exist_ok=True)
    mains.drop(columns=["frailty", "x", "y"]).to_csv(folder / "mains.csv", index=False)
    breaks.drop(columns=["x", "y"]).to_csv(folder / "breaks.csv", index=False)
    (folder / "catalog.csv").write_text(CATALOG)
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"
