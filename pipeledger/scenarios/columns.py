"""The columns of each table, with their English, Portuguese and Spanish headers."""

from pipeledger.scenarios.quantities import UNITS
from pipeledger.scenarios.tables import Column, words_of

PLAIN: dict[str, float] = {}
_PER_LENGTH = {"m": 1.0, "km": 0.001, "ft": 1 / 0.3048}
_COST = ("cost", "price", "custo", "preco", "costo", "coste", "precio", "valor")
_PIPE = "pipe, link, pipe id, link id, tubo, trecho, tubulacao, conduta, troco, tuberia, tramo, id tubo, id trecho"
_NAME = "item, nome, nombre, designacao, designacion, codigo, code, descricao, descripcion, description, size, dn"
_ROUGHNESS = "rugosidade, rugosidad, c, hw c, c factor, roughness c, rugosidade c, rugosidad c, hazen williams c"


def _priced(*works: str) -> str:
    return ", ".join(f"{work} {cost}" for work in works for cost in _COST)


CATALOG = (
    Column("name", _NAME, required=True),
    Column(
        "diameter_mm",
        "inside diameter, internal diameter, inner diameter, diametro interno, diametro interior, diametro, di, diam",
        UNITS["diameter"],
        required=True,
    ),
    Column(
        "roughness",
        f"{_ROUGHNESS}, coeficiente c, coeficiente rugosidade, coeficiente rugosidad, roughness coefficient",
        UNITS["diameter"],
        required=True,
    ),
    Column("cost_per_m", ", ".join(_COST), _PER_LENGTH, required=True),
    Column("material", "materia"),
    Column(
        "replace_cost_per_m",
        _priced(
            "replace",
            "replacement",
            "substituicao",
            "troca",
            "sustitucion",
            "reemplazo",
            "reposicion",
        ),
        _PER_LENGTH,
    ),
    Column(
        "line_cost_per_m", _priced("line", "lining", "revestimento", "revestimiento"), _PER_LENGTH
    ),
    Column(
        "line_roughness",
        "lining roughness, lined roughness, rugosidade revestimento, rugosidad revestimiento, rugosidade revestida",
        UNITS["diameter"],
    ),
    Column("pressure_class", "class, classe, classe pressao, clase, clase presion", UNITS["head"]),
)
PIPES = (
    Column("id", f"{_PIPE}, identificador, codigo, name, nome, nombre", required=True),
    Column("role", "papel, funcao, situacao, estado, rol, funcion, tipo"),
    Column("material"),
    Column(
        "install_year",
        "year, installed, installation year, ano, ano instalacao, ano instalacion",
        PLAIN,
    ),
    Column("group", "grupo"),
    Column("cost_factor", "fator custo, factor custo, factor costo, factor coste", PLAIN),
)
NODES = (
    Column(
        "id",
        "node, junction, node id, no, nodo, nudo, id no, id nodo, identificador, codigo",
        required=True,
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
)
WORKS = (
    Column("year", "ano", PLAIN),
    Column("pipe", f"{_PIPE}, id", required=True),
    Column("action", "acao, accao, accion, obra, intervencao, intervencion", required=True),
    Column("item", f"{_NAME}, name"),
    Column("length_m", "comprimento, extensao, longitud", UNITS["length"]),
)

_WORDS = {
    "new": "novo nova nuevo nueva",
    "existing": "existente",
    "fixed": "fixo fixa fijo fija",
    "replace": "substituir substituicao sustituir sustitucion reemplazar reemplazo",
    "line": "revestir revestimento revestimiento",
    "parallel": "paralelo paralela",
    "omit": "omitir",
    "true": "yes y x 1 sim s si verdadeiro verdadero",
    "false": "no n 0 nao falso",
}
_MEANINGS = {
    word: meaning for meaning, words in _WORDS.items() for word in (meaning, *words.split())
}


def keyword(cell: str) -> str:
    """A role, an action or a yes or no, in English."""
    return _MEANINGS.get(" ".join(words_of(cell)), cell)
