"""The columns of each table, with their English, Portuguese and Spanish headers.

Headers are written without accents, units or small words such as "de", as `Column` compares them.
If a table has two of a column's headers, the one that is listed first wins.
"""

import itertools

from pipeledger.measures import METRES_PER_FOOT
from pipeledger.scenarios.headers import Column, words_of
from pipeledger.scenarios.quantities import UNITS

# The units of a numeric column that has none.
PLAIN: dict[str, float] = {}
# What turns a price per each of these into a price per metre.
_PER_LENGTH = {"m": 1.0, "km": 0.001, "ft": 1 / METRES_PER_FOOT}

_COST_WORDS = ("cost", "price", "custo", "preco", "costo", "coste", "precio", "valor")
_REPLACE_WORDS = (
    "replace",
    "replacement",
    "substituicao",
    "troca",
    "sustitucion",
    "reemplazo",
    "reposicion",
)
_LINE_WORDS = ("line", "lining", "revestimento", "revestimiento")

_PIPE_HEADERS = (
    "pipe, link, pipe id, link id, tubo, trecho, tubulacao, conduta, troco, tuberia, tramo, "
    "id tubo, id trecho"
)
_ITEM_HEADERS = (
    "item, nome, nombre, designacao, designacion, codigo, code, descricao, descripcion, "
    "description, size, dn"
)
_INSIDE_HEADERS = (
    "internal diameter, inner diameter, bore, diametro interno, diametro interior, di, id"
)
_OUTSIDE_HEADERS = (
    "outer diameter, external diameter, diametro externo, diametro exterior, od, de, dext"
)
_WALL_HEADERS = "wall thickness, thickness, espessura, espessura parede, espesor, espesor pared"
_YEAR_HEADERS = (
    "year, installed, installation year, year installed, year laid, laid, year built, "
    "construction year, install date, installation date, date installed, date laid, installdate, "
    "installyear, yearlaid, install yr, inst year, inst date, install da, install ye, installdat, "
    "ano, ano instalacao, ano instalacion, ano implantacao, ano construccion, data instalacao, "
    "data implantacao, fecha instalacion"
)
_MATERIAL_HEADERS = "pipe material, mat, material tubo, material tuberia"
_ASSET_ID_HEADERS = "model id, facility id, facilityid, asset id, assetid, dc id"
_ROUGHNESS_HEADERS = (
    "rugosidade, rugosidad, c, hw c, c factor, roughness c, rugosidade c, rugosidad c, "
    "hazen williams c, coeficiente c, coeficiente rugosidade, coeficiente rugosidad, "
    "roughness coefficient"
)
_CLASS_HEADERS = (
    "class, classe, classe pressao, clase, clase presion, pn, pressure rating, nominal pressure, "
    "pressao nominal, presion nominal"
)
_LINE_ROUGHNESS_HEADERS = (
    "lining roughness, lined roughness, rugosidade revestimento, rugosidad revestimiento, "
    "rugosidade revestida"
)


def _carbon_headers(actions: tuple[str, ...] = ("",)) -> str:
    """Only in kg, so that a column in tonnes or pounds is never taken for one."""
    names = ("carbon", "embodied carbon", "emissions", "carbono", "emissoes", "emisiones", "")
    units = ("kg", "kg co2", "kg co2e", "kgco2", "kgco2e", "co2", "co2e", "")
    titles = itertools.product(actions, names, units)
    return ", ".join(" ".join(filter(None, one)) for one in titles if one[1] or "co2" in one[2])


def _cost_headers(action_words: tuple[str, ...]) -> str:
    """Each word for an action together with each word for cost, as in "lining price"."""
    return ", ".join(f"{action} {cost}" for action in action_words for cost in _COST_WORDS)


CATALOG = (
    Column("name", _ITEM_HEADERS),
    Column("diameter_mm", "diametro, diam", UNITS["diameter"]),
    Column("inside_diameter_mm", _INSIDE_HEADERS, UNITS["diameter"]),
    Column("outside_diameter_mm", _OUTSIDE_HEADERS, UNITS["diameter"]),
    Column("wall_mm", _WALL_HEADERS, UNITS["diameter"]),
    Column("sdr", "dr, dimension ratio, rde"),
    Column("roughness", _ROUGHNESS_HEADERS, UNITS["diameter"], required=True),
    Column("cost_per_m", ", ".join(_COST_WORDS), _PER_LENGTH, required=True),
    Column("material", "materia"),
    Column("replace_cost_per_m", _cost_headers(_REPLACE_WORDS), _PER_LENGTH),
    Column("parallel_cost_per_m", _cost_headers(("parallel", "paralelo")), _PER_LENGTH),
    Column("line_cost_per_m", _cost_headers(_LINE_WORDS), _PER_LENGTH),
    Column("line_roughness", _LINE_ROUGHNESS_HEADERS, UNITS["diameter"]),
    Column("pressure_class", _CLASS_HEADERS, UNITS["head"]),
    Column("carbon_kg_per_m", _carbon_headers(), _PER_LENGTH),
    Column("line_carbon_kg_per_m", _carbon_headers(_LINE_WORDS), _PER_LENGTH),
)
# What gives a catalog's diameter if no other column does, and otherwise names its items.
NOMINAL_SIZE = Column(
    "diameter_mm",
    "diametro, diam, dn, size, pipe size, nominal size, nominal diameter, pipe diameter",
    UNITS["diameter"],
)
_STREET = Column("street", "street name, street id, road, road name, rua, logradouro, calle")
PIPES = (
    Column(
        "id",
        f"{_PIPE_HEADERS}, identificador, codigo, {_ASSET_ID_HEADERS}, name, nome, nombre, label",
        required=True,
        sparse=True,
    ),
    # A register's status or type is never taken for the role: "new" there is a pipe's condition.
    Column("role", "papel, funcao, rol, funcion"),
    Column("material", _MATERIAL_HEADERS),
    Column("install_year", _YEAR_HEADERS),
    Column("group", "grupo"),
    Column("cost_factor", "fator custo, factor custo, factor costo, factor coste", PLAIN),
    _STREET,
)
_GEOMETRY = Column("geometry", "wkt, geom, the geom, shape, geometria")
MAINS = (
    PIPES[0],
    Column(
        "length_m",
        "shape length, shape leng, st length, pipe length, measured length, comprimento, extensao, "
        "longitud, shape stlength, shape stle, shape len, st length shape",
        UNITS["length"],
    ),
    Column(
        "diameter_mm",
        "pipe size, size, pipe diameter, nominal diameter, main size, diam, dn, diametro",
        UNITS["diameter"],
    ),
    Column("material", _MATERIAL_HEADERS),
    Column("install_year", _YEAR_HEADERS),
    _STREET,
    Column("roughness", _ROUGHNESS_HEADERS, PLAIN),
    _GEOMETRY,
)
BREAKS = (
    Column(
        "date",
        "break date, date break, failure date, burst date, incident date, reported date, "
        "date reported, repair date, break year, year, data, data rotura, data ocorrencia, fecha, "
        "fecha rotura, ano",
        required=True,
        sparse=True,
    ),
    Column("broken_pipe", f"{_PIPE_HEADERS}, main, main id, related asset id, {_ASSET_ID_HEADERS}"),
    Column("x", "easting, x coord, longitude, lon, long, lng", PLAIN, signed=True),
    Column("y", "northing, y coord, latitude, lat", PLAIN, signed=True),
    _GEOMETRY,
)
NODES = (
    Column(
        "id",
        "node, junction, node id, no, nodo, nudo, id no, id nodo, identificador, codigo, "
        f"{_ASSET_ID_HEADERS}, name, label",
        required=True,
        sparse=True,
    ),
    Column(
        "min_pressure",
        "minimum pressure, pressao minima, presion minima, pressao min",
        UNITS["head"],
        signed=True,
    ),
    Column(
        "max_pressure",
        "maximum pressure, pressao maxima, presion maxima, pressao max",
        UNITS["head"],
    ),
    Column("zone", "zona, setor, sector"),
    Column("exempt", "isento, exento, dispensado"),
    Column("connections", "service connections, services, ligacoes, conexiones, acometidas", PLAIN),
)
LEAKS = (
    Column("id", "leak, leak id, name, vazamento, fuga, codigo", required=True),
    Column("pipe", f"{_PIPE_HEADERS}, main, main id", required=True),
    Column("position_m", "distance, chainage, posicao, posicion, distancia", UNITS["length"]),
    Column(
        "coefficient",
        "leak coefficient, emitter coefficient, coeficiente, k",
        UNITS["flow"],
        required=True,
    ),
    Column("cost", f"{_cost_headers(('repair', 'reparo'))}, {', '.join(_COST_WORDS)}", PLAIN),
)
_WHEN = (
    Column(
        "time",
        "timestamp, time stamp, datetime, date time, test time, local time, time utc, "
        "timestamp utc, hour, hours, time h, data hora, fecha hora, hora",
    ),
    Column("date", "day, test date, data, fecha, dia"),
)
# Loggers write words such as "Bad" among their numbers, so these are read as text at first.
READINGS = (
    Column(
        "id",
        "node, junction, link, pipe, tank, model id, sensor, sensor id, logger, logger id, tag, "
        "tagname, tag name, point, site, location, station, name, no, nodo, ponto, punto",
    ),
    *_WHEN,
    Column("pressure_m", "pressao, presion", states_units=True),
    Column("level_m", "tank level, water level, depth, nivel", states_units=True),
    Column("flow_lps", "flow rate, flowrate, discharge, vazao, caudal", states_units=True),
    Column("value", "reading, measurement, valor, leitura, lectura", states_units=True),
    Column("units", "uom, unidade, unidad"),
    Column("quantity", "parameter, variable, measure, channel, type, kind, grandeza, tipo"),
)
HYDRANT_TESTS = (
    Column(
        "hydrant",
        "flow hydrant, flowing hydrant, flowed hydrant, hydrant id, hydrant no, hidrante, node, "
        "junction, id",
        required=True,
    ),
    *_WHEN,
    Column(
        "flow_lps", "test flow, measured flow, total flow, discharge, vazao, caudal", UNITS["flow"]
    ),
    Column(
        "at", "residual hydrant, gauge hydrant, pressure hydrant, test hydrant, gauge, gauge at"
    ),
    Column(
        "pressure_m",
        "residual, residual pressure, pressao residual, presion residual, pressao dinamica, "
        "presion dinamica, pressao, presion",
        UNITS["head"],
        required=True,
        signed=True,
    ),
    Column("static_m", "static pressure, pressao estatica, presion estatica", UNITS["head"]),
    Column("pitot_m", "pitot pressure, pitot reading", UNITS["head"]),
    Column("outlet_mm", "outlet diameter, outlet size, nozzle, nozzle diameter", UNITS["diameter"]),
    Column("coefficient", "outlet coefficient, discharge coefficient, coeff, c", PLAIN),
)
HYDRANTS = (
    Column("id", f"hydrant, hydrant id, hidrante, {_ASSET_ID_HEADERS}, name, label, codigo"),
    Column("node", "junction, node id, junction id, model node, no, nodo, nudo"),
    Column("land_use", "landuse, use, zoning, land use type, uso solo, uso suelo, uso"),
    Column(
        "flow_lps",
        "fire flow, required flow, needed flow, needed fire flow, required fire flow, required, "
        "vazao, caudal",
        UNITS["flow"],
    ),
    *BREAKS[2:],
)
VALVES = (
    Column("pipe", _PIPE_HEADERS, required=True, sparse=True),
    Column("node", "junction, node id, end, at, no, nodo, nudo"),
)
EQUIPMENT = (
    Column("name", "item, nome, nombre, model, modelo, description", required=True),
    Column("kind", "type, tipo", required=True),
    Column("cost", ", ".join(_COST_WORDS), PLAIN, required=True),
    Column("volume_m3", "volume, volumen, capacity, capacidade, capacidad", UNITS["volume"]),
    Column("curve", "curva, pump curve", states_units=True),
    Column("efficiency", "rendimento, rendimiento, eficiencia"),
    Column("power_kw", "power, potencia", UNITS["power"]),
    Column("diameter_mm", "diametro, diam", UNITS["diameter"]),
    Column("carbon_kg", _carbon_headers(), PLAIN),
)
WORKS = (
    Column("year", "ano", PLAIN),
    Column("pipe", f"{_PIPE_HEADERS}, id"),
    Column("asset", "site, ativo, activo"),
    Column("setting", "ajuste, consigna"),
    Column("action", "acao, accao, accion, obra, intervencao, intervencion", required=True),
    Column("item", f"{_ITEM_HEADERS}, name"),
    Column("length_m", "comprimento, extensao, longitud", UNITS["length"]),
)
_TOTAL_HEADERS = "total cost, cost, custo total, custo, costo total, costo, coste, importe, valor"
PROGRAMME = (
    *WORKS,
    Column(
        "project_code",
        "project number, project no, project id, cip number, cip no, cip id, job number, job no, "
        "codigo projeto, codigo proyecto, project, cip, job, projeto, proyecto",
    ),
    Column(
        "project_name",
        "project title, nome projeto, nombre proyecto, name, title, nome, nombre",
    ),
    Column(
        "estimate",
        "estimated cost, cost estimate, est cost, project cost, budget, estimativa, orcamento, "
        f"presupuesto, {_TOTAL_HEADERS}",
        PLAIN,
        is_total=True,
    ),
)
BUILT = (
    Column("year", "year built, built, year completed, ano", PLAIN),
    *WORKS[1:],
    Column(
        "date", "date built, date completed, completion date, completed, in service, data, fecha"
    ),
    Column(
        "paid",
        "amount paid, actual cost, final cost, actual, spent, custo real, valor pago, coste real, "
        f"costo real, {_TOTAL_HEADERS}",
        PLAIN,
        is_total=True,
    ),
)

# Each keyword that a cell may hold, and the other words for it.
_SYNONYMS = {
    "new": "novo nova nuevo nueva",
    "existing": "existente",
    "fixed": "fixo fixa fijo fija",
    "replace": "substituir substituicao sustituir sustitucion reemplazar reemplazo",
    "line": "revestir revestimento revestimiento",
    "parallel": "paralelo paralela",
    "omit": "omitir",
    "pump": "bomba",
    "tank": "reservatorio deposito tanque",
    "generator": "gerador generador",
    "valve": "valvula",
    "gate": "registro compuerta",
    "true": "yes y x 1 sim s si verdadeiro verdadero",
    "false": "no n 0 nao falso",
}
_KEYWORD_FOR = {
    word: english for english, others in _SYNONYMS.items() for word in (english, *others.split())
}


def keyword(cell: str) -> str:
    """A role, an action, a kind, or "true" or "false", in English. Other text is kept as it is."""
    return _KEYWORD_FOR.get(" ".join(words_of(cell)), cell)
