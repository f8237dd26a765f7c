import csv
import itertools
import shutil

import ezdxf
import numpy as np
import pytest
import xlwt
from helpers import case, refusal

import pipeledger as pl
from pipeledger.building.regulation import fixture_flow
from pipeledger.building.routing import Router, shortest_paths
from pipeledger.building.site import load_site
from pipeledger.building.tree import OUTSIDE, Tree
from pipeledger.scenarios.inputs import read_inputs
from pipeledger.store.events import EraRecord

HEADER = (
    "Name,Layer,Linetype Scale,Start X,Start Y,Start Z,End X,End Y,End Z,"
    "Position X,Position Y,Position Z\n"
)
CASES = [
    ("building-tree", "study", 255.64),
    ("building-tree", "slow", 258.64),
    ("building-tree", "pressure", 252.39),
    ("building-loop", "study", 94.30),
    ("building-loop", "trickle", 45.50),
    ("building-loop", "steep", 52.325),
]


def drawn(folder, lines, points, rules=""):
    rows = [f"Line,Routes,1,{','.join(map(str, (*a, *b)))},,," for a, b in lines]
    rows += [f"Point,Fixtures,{flow},,,,,,,{','.join(map(str, at))}" for at, flow in points]
    (folder / "drawing.csv").write_text(HEADER + "\n".join(rows))
    shutil.copy(case("building-tree").with_name("catalog.csv"), folder)
    (folder / "study.toml").write_text(
        f'drawing = "drawing.csv"\ncatalog = "catalog.csv"\n[plumbing]\n{rules}'
    )
    return folder / "study.toml"


def random_mesh(folder, seed, side, fixtures, rules=""):
    rng = np.random.default_rng(seed)
    xs, ys = np.cumsum(rng.uniform(1, 6, (2, side)), axis=1).round(2)
    at = {(i, j): (xs[i], ys[j], 0) for i in range(side) for j in range(side)}
    lines = [
        (at[i, j], at[other]) for i, j in at for other in ((i + 1, j), (i, j + 1)) if other in at
    ]
    spots = [list(at.values())[i] for i in rng.permutation(len(at))[: fixtures + 1]]
    return drawn(
        folder,
        lines,
        zip(spots, [0, *rng.choice([0.1, 0.2, 0.45, 1.5], fixtures)], strict=True),
        rules,
    )


def rows_of(study):
    with study.with_name(read_inputs(study).document["drawing"]).open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(("name", "study", "cost"), CASES)
def test_the_published_buildings_from_csv_and_dxf(name, study, cost):
    document = ezdxf.new(units=4)
    for row in rows_of(case(name, study)):
        ends = {
            end: [1000 * float(row[f"{end} {axis}"] or 0) for axis in "XYZ"]
            for end in ("Start", "End", "Position")
        }
        if row["Name"] == "Line":
            document.modelspace().add_line(ends["Start"], ends["End"])
        else:
            document.modelspace().add_point(ends["Position"]).dxf.unprotected_set(
                "ltscale", float(row["Linetype Scale"])
            )
    document.saveas("same.dxf")
    for settings in ({}, {"drawing": "same.dxf"}):
        result = pl.plumbing(case(name, study), set=settings)
        assert (result.feasible, result.total) == (True, pytest.approx(cost))


def test_the_curve_has_the_published_ends():
    result = pl.plumbing(case("building-tree"))
    ends = result.curve.iloc[[0, -1]][["cost", "worst_loss"]].to_numpy().ravel()
    assert ends == pytest.approx([255.64, 14.60, 408.29, 4.76], abs=0.005)
    assert result.curve.cost.is_monotonic_increasing


def test_an_old_workbook_in_portuguese_with_decimal_commas():
    book, names = (
        xlwt.Workbook(),
        {
            "Start": "Início",
            "End": "Fim",
            "Position": "Posição",
            "Linetype Scale": "Escala do tipo de linha",
        },
    )
    sheet, rows = book.add_sheet("Resumo"), rows_of(case("building-tree"))
    for column, title in enumerate(rows[0]):
        sheet.write(
            0, column, next((title.replace(a, b) for a, b in names.items() if a in title), title)
        )
        for line, row in enumerate(rows, 1):
            sheet.write(line, column, row[title].replace(".", ","))
    book.save("desenho.xls")
    assert pl.plumbing(
        case("building-tree"), set={"drawing": "desenho.xls"}
    ).total == pytest.approx(255.64)


def test_blocks_polylines_layers_and_storeys(tmp_path):
    document = ezdxf.new(units=6)
    space, storey = document.modelspace(), document.blocks.new("Storey")
    document.blocks.new("WC cistern 01").add_line((0, 0), (9, 9))
    storey.add_lwpolyline([(0, 0), (4, 0), (4, 3)], dxfattribs={"layer": "Pipes"})
    storey.add_blockref("WC cistern 01", (4, 2.005))
    for level in (0, 3):
        space.add_blockref("Storey", (0, 0, level))
    space.add_polyline3d([(0, 0, -1), (0, 0, 6)], dxfattribs={"layer": "Pipes"})
    space.add_line((0, 0), (2, 0), dxfattribs={"layer": "Attic"})
    space.add_line((0, 0), (4, 2), dxfattribs={"layer": "Walls"})
    space.add_point((0, 0, -1), dxfattribs={"layer": "Supply"})
    space.add_point((2, 0, 6), dxfattribs={"layer": "Shower"})
    document.saveas("house.dxf")
    study = drawn(
        tmp_path,
        [],
        [],
        'route_layers = ["pipes", "attic"]\nstoreys = { Attic = 6 }\nsupply_pressure = 30',
    )
    result = pl.plumbing(study, set={"drawing": "house.dxf"})
    assert result.segments.length_m.sum() == pytest.approx(7 + 2 * 6.005 + 2)
    assert result.segments.summed_flow_lps.max() == pytest.approx(0.35)
    top = result.segments.sort_values("pressure").iloc[0]
    assert top.pressure == pytest.approx(30 - 7 - top.total_loss_m, abs=1e-5)


def test_the_longest_fixture_name_wins():
    assert [
        fixture_flow(name, {}) for name in ("A-WC_FLUSH_VALVE", "wc", "Hose tap 20mm", "Bathroom")
    ] == [
        1.5,
        0.1,
        0.45,
        None,
    ]


LINE = [((0, 0, 0), (5, 0, 0))]


@pytest.mark.parametrize(
    ("lines", "points", "expected"),
    [
        (
            LINE,
            [((0, 0, 0), 0), ((2.5, 1.25, 0), 0.1)],
            "line 4: the fixture at (2.5, 1.25, 0) touches no route",
        ),
        (LINE, [((5, 0, 0), 0.1)], "there is no supply"),
        (
            LINE,
            [((0, 0, 0), 0), ((1, 0, 0), 0), ((5, 0, 0), 0.1)],
            "more than one supply: at (0, 0, 0) and (1, 0, 0)",
        ),
        (
            [*LINE, ((7, 0, 0), (9, 0, 0))],
            [((0, 0, 0), 0), ((9, 0, 0), 0.1)],
            "(9, 0, 0) cannot be reached",
        ),
    ],
)
def test_faults_are_named_with_their_coordinates(tmp_path, lines, points, expected):
    assert expected in refusal(pl.plumbing, drawn(tmp_path, lines, points))


@pytest.mark.parametrize(("pressure", "words"), [(75, "reducing valve"), (4, "booster")])
def test_pressure_out_of_range_is_flagged(tmp_path, pressure, words):
    result = pl.plumbing(
        drawn(tmp_path, LINE, [((0, 0, 0), 0), ((5, 0, 0), 0.1)], f"supply_pressure = {pressure}")
    )
    assert not result.feasible
    assert words in result.warnings[0]


@pytest.mark.parametrize("seed", range(8))
def test_small_meshes_match_exhaustive_enumeration(tmp_path, seed):
    study = random_mesh(
        tmp_path, seed, 3, 3, "min_velocity = 0.01\n" + "supply_pressure = 6.5" * (seed % 2)
    )
    site, least = load_site(read_inputs(study), EraRecord()), np.inf
    for routes in itertools.chain.from_iterable(
        itertools.combinations(range(12), count) for count in range(3, 9)
    ):
        tree = Tree.of_routes(site, set(routes))
        if (
            len(tree.routes) == len(routes)
            and tree.fixtures.all()
            and tree.ends_at_fixture.sum() == 3
            and not tree.sizing.shortfall
        ):
            least = min(least, tree.sizing.cost)
    assert pl.plumbing(study).total == pytest.approx(least)


@pytest.mark.parametrize("seed", range(3))
def test_sizing_for_pressure_matches_trying_every_size(tmp_path, seed):
    site = load_site(
        read_inputs(
            random_mesh(tmp_path, seed, 2, 3, "min_velocity = 0.01\nsupply_pressure = 5.4")
        ),
        EraRecord(),
    )
    tree = Tree(site, shortest_paths(site))
    every = (
        np.array(items) for items in itertools.product(*map(np.flatnonzero, tree.offered(True)))
    )
    assert tree.sizing.cost == pytest.approx(
        min(tree.cost(items) for items in every if tree.needed_pressure(items) <= 5.401)
    )


@pytest.mark.parametrize("seed", range(2))
def test_a_large_mesh_beats_one_pass_and_shortest_paths(tmp_path, seed):
    study = random_mesh(tmp_path, seed, 12, 30)
    site = load_site(read_inputs(study), EraRecord())
    one_pass = Router(site)
    assert len(list(one_pass.grow())) <= 30
    assert (one_pass.parent[site.fixtures > 0] != OUTSIDE).all()
    assert pl.plumbing(study).total < min(
        Tree(site, parent).sizing.cost for parent in (one_pass.parent, shortest_paths(site))
    )


def test_the_ledgers_commands_work_on_a_building():
    study = pl.init("example:house", "house")
    low, high = pl.plumbing(study), pl.plumbing(study, set={"plumbing.supply_pressure": 40})
    assert {"connect", "upsize"} <= set(
        pl.sql("SELECT kind FROM steps WHERE run = ?", [low.run]).kind
    )
    assert not pl.replay(low, step=1).feasible
    assert pl.replay(low, step=low.steps).total == pytest.approx(low.total)
    assert "One size smaller" in pl.why(low, low.works["pipe"][0]).text
    assert list(pl.compare(low, high).assumptions.key) == ["plumbing.supply_pressure"]
    assert low.quantities.cost.sum() == pytest.approx(low.total)
    assert pl.verify(resolve=True).ok
    assert "Calculation table" in pl.report(low, output="house.html").path.read_text(
        encoding="utf-8"
    )
    layers = {
        line.dxf.layer
        for line in ezdxf.readfile(pl.export(low, "house.dxf")).modelspace().query("LINE")
    }
    assert layers == {"unused routes", *low.works.item}
