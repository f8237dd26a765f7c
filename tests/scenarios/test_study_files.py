import io
import zipfile

import openpyxl
import pytest
from helpers import beside, extended, problem_of, refusal

import pipeledger as pl
from pipeledger.errors import Faults
from pipeledger.scenarios.catalog import read_catalog

CLEAN = [("DN100", 108.4, 145, 47.09), ("DN600", 619.6, 130, 1640.3)]


def catalog(data):
    faults = Faults()
    items = read_catalog("prices.csv", data, faults, [])
    faults.raise_if_any()
    return [(item.name, item.diameter_mm, item.roughness, item.cost) for item in items]


def workbook(*rows):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Preços")
    for row in rows:
        sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "data",
    [
        b"name,diameter_mm,roughness,cost_per_m\nDN100,108.4,145,47.09\nDN600,619.6,130,1640.3",
        b"NAME, Diameter (mm), Roughness, Cost per m\r\n"
        b'DN600, 619.6, 130, "$1,640.30"\r\n,,,\r\nDN100, 108.4, 145, $47.09\r\n',
        (
            "Tabela de preços;;;\n\nNome;Diâmetro (mm);Rugosidade;Preço (R$/m)\n"
            "DN100;108,4;145;R$ 47,09\nDN600;619,6;130;R$ 1.640,30"
        ).encode("cp1252"),
        (
            "sep=;\nNombre;Diámetro interior;Rugosidad;Coste (€/m)\n"
            "DN100;108,4;145;47,09 €\nDN600;619,6;130;1\xa0640,3 €"
        ).encode("utf-8-sig"),
        "designação\tdiâmetro\tC\tcusto\nDN100\t108,4\t145\t47,09\nDN600\t619,6\t130\t1640,3".encode(
            "utf-16"
        ),
        "Nome;Diâmetro;Rugosidade;Preço\nDN100;108,4;145;47,09\nDN600;619,6;130;1640,3".encode(
            "cp850"
        ),
        workbook(
            ["Price list"],
            [],
            ["Name", "Diameter", "Roughness", "Cost"],
            CLEAN[0],
            ["DN600", "619,6", 130, "R$ 1.640,30"],
        ),
    ],
    ids=["clean", "us", "brazil", "spain", "utf16", "dos", "xlsx"],
)
def test_catalogs_as_spreadsheets_save_them(data):
    assert catalog(data) == CLEAN


def test_inches_and_feet_where_the_header_says_so():
    assert catalog(b"name,diameter (in),roughness,cost ($/ft)\n8in,8,140,30.48") == [
        ("8in", 203.2, 140, 100)
    ]


def test_a_row_of_units_and_a_row_of_totals():
    assert catalog(b"name,diameter,roughness,cost\n,in,,$/ft\n8in,8,140,30.48\nTotal,,,30.48") == [
        ("8in", 203.2, 140, 100)
    ]


def test_other_cells_settle_what_a_point_means():
    assert catalog(b"name;diameter;roughness;cost\nA;108,4;145;1.629")[0][3] == 1629


def test_a_truly_ambiguous_value_names_its_cell():
    message = refusal(catalog, b"name;diameter;roughness;cost\nA;100;145;1.629")
    assert "cell D2" in message
    assert "ambiguous" in message


def test_ids_that_look_like_numbers_stay_text():
    rows = [["007", 100, 140, 1], ["1E3", 150, 140, 2], [12, 200, 140, 3]]
    assert [
        item[0] for item in catalog(workbook(["name", "diameter", "roughness", "cost"], *rows))
    ] == [
        "007",
        "1E3",
        "12",
    ]


def test_all_of_a_tables_errors_are_listed():
    message = refusal(
        catalog, b"name,diameter_mm,roughness,cost_per_m\nA,0.1,140,5\nA,100,140,-5\nB,inf,140,\n"
    )
    for expected in (
        "line 2: a diameter of 0.1",
        "line 3: duplicate name 'A'",
        "cell D3",
        "cell B4",
        "cell D4",
    ):
        assert expected in message


def test_a_workbook_that_unpacks_too_large_is_refused():
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(201 * 2**20))
    assert "limit of 200 MB" in refusal(catalog, buffer.getvalue())


def test_values_may_carry_units(village):
    spec = problem_of(
        village,
        **{
            "limits.min_pressure": "40 psi",
            "demand.growth": "2,5 %",
            "limits.max_velocity": "5 ft/s",
        },
    ).spec
    assert (
        spec.limits.min_pressure,
        spec.demand.growth,
        spec.limits.max_velocity,
    ) == pytest.approx((28.12, 0.025, 1.524), abs=0.005)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_studies_in_other_encodings(village, encoding):
    village.write_bytes(
        village.read_text()
        .replace('"EUR"', '"€"')
        .replace(" = ", "\xa0= ")
        .replace("\n", "\r\n")
        .encode(encoding)
    )
    assert problem_of(village).spec.currency == "€"


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        (
            "min_pressure",
            "min_presure",
            "line 10: unknown key 'limits.min_presure'. Did you mean 'min_pressure'?",
        ),
        (
            "years = 20",
            "years = 2000",
            "line 14: horizon.years = 2000 must be less than or equal to 100",
        ),
        ("0.06", "6", 'must be a fraction a year, such as 0.06 or "6 %"'),
        ("0.06", "nan", "finite"),
        ("= 32", '= "32 furlongs"', "psi"),
        ("= 32", "= 32 m", "line 10: this is not valid TOML"),
        ('"network.inp"', '"netwrok.inp"', "Did you mean 'network.inp'?"),
        ('node = "J6"', 'nod = "J6"', "unknown key 'demand.developments.nod'"),
        (
            "[sweep]",
            "[scenarios.a]\nextends = 'b'\n[scenarios.b]\nextends = 'a'\n[sweep]",
            "circle: a -> b -> a",
        ),
        (
            "[sweep]",
            "[source]\nreservoir = 'R1'\nsuction_head = 60\n[sweep]",
            "pumping would cost nothing",
        ),
    ],
)
def test_a_bad_study_gets_line_and_remedy(village, old, new, expected):
    village.write_text(village.read_text().replace(old, new))
    assert expected in refusal(pl.check, village)


def test_unknown_ids_in_tables_and_conditions_are_listed_together(village):
    pipes, nodes = (
        beside(village, "pipes.csv", "id,role\nP77,fixed\nP1,old"),
        beside(village, "nodes.csv", "nó,isento\nj7,sim"),
    )
    extended(village, '[[conditions]]\nextra_demand = { J70 = 5 }\nclosed = ["P0"]')
    message = refusal(pl.check, village, set={"pipes.table": pipes, "limits.table": nodes})
    for expected in (
        "role 'old'",
        "no node 'j7' in the model, and no other ID under 'nó' is there either. Did you mean 'J7'?",
        "no node 'J70'",
        "no pipe 'P0'",
    ):
        assert expected in message


def test_scenarios_inherit(village):
    extended(village, '[scenarios.both]\nextends = "new-estate"\ndemand.growth = 0')
    demand = pl.check(village, scenario="both").years.set_index("year").demand_lps
    assert (demand[2034], demand[2035]) == pytest.approx((40.5, 46.5), abs=1e-3)


def test_named_limits(village):
    village.write_text(
        village.read_text().replace("min_pressure = 32", 'standard = "NBR 12218:2017"')
    )
    limits, result = problem_of(village).spec.limits, pl.check(village)
    assert (limits.min_pressure, limits.max_static_pressure) == pytest.approx(
        (10.197, 40.789), abs=1e-3
    )
    assert {failure.limit for failure in result.failures} == {
        "min_pressure",
        "max_static_pressure",
        "max_unit_headloss",
    }
    assert "slower than 0.4 m/s" in " ".join(result.warnings)
    assert (
        problem_of(village, **{"limits.standard": "NBR 12218:1994"}).spec.limits.max_velocity == 3.5
    )
