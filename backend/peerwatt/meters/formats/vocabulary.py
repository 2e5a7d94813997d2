"""The words that portals use in headers and labels, and what a phrase of them means."""

import re
from dataclasses import dataclass, replace
from enum import IntEnum, auto
from functools import lru_cache

from peerwatt.meters.series import Flow
from peerwatt.meters.tables.words import Words, fold


@dataclass(frozen=True)
class Unit:
    name: str
    places: int  # decimal places that make millionths of a kWh, or of a kW
    is_power: bool
    words: Words


UNITS = {
    unit.name.lower(): unit
    for unit in (
        Unit("kWh", 6, False, Words("kw_h *kwh kilowatt?_(hour|stund|uur|heure|tim)*")),
        Unit("MWh", 9, False, Words("mw_h megawatt_(hour|stund)*")),
        Unit("Wh", 3, False, Words("wh watt_(hour|stund|uur|heure)*")),
        Unit("kW", 6, True, Words("kw kilowatts?")),
        Unit("MW", 9, True, Words("mw megawatts?")),
        Unit("W", 3, True, Words("(?<=.)w$ watts? ^w$")),
    )
}


class Rank(IntEnum):
    """What identifies a row, the best first."""

    GIVEN = auto()  # by --column
    MEMBER = auto()
    POINT = auto()  # the grid's number for a connection
    METER = auto()
    OTHER = auto()
    NONE = auto()


IDENTIFIERS = {
    Rank.MEMBER: Words(
        """member* participant* household* home house building prosumer* peer mitglied* teilnehmer*
        haushalt lid deelnemer membre socio miembro participante membro partecipante medlem"""
    ),
    Rank.POINT: Words(
        """ean gsrn mprn mpan nmi icp cups cpe pod prm pdl ppe esi_id esiid usage_point* malo melo
        (metering|meter|supply|service|connection|delivery)_point* zae?hlpunkt* marktlokation*
        messlokation* aansluiting* maa?lepunkt* anlaggning* matpunkt* kayttopaik* mittauspist*
        point_de_(livraison|mesure) punktu?_poboru kod_pp odberne_misto messpunkt* zp_(nummer|nr)
        objekto_nr mootepunkt*"""
    ),
    Rank.METER: Words(
        """meter meterid meternummer zae?hler zae?hler(nummer|nr) compteur contador contatore maler
        malernummer matare mittari licznik* elektromer* serial* seriennummer entity_id lc_lid lclid
        skaitiklio_nr sensor device"""
    ),
    Rank.OTHER: Words(
        """customer* account* client* kunde* kunden* klant* user* site consumer dwelling apartment
        flat wohnung anlage anlagen(nummer|nr) agent node name id identifi*"""
    ),
}
NOT_AN_ID = Words("type typ art status reading* read value stand constant* factor address count")

_EXPORT = Words(
    """export* feed_in fed_in to_grid grid_feed* injec* inyec* injet* return* surplus excess sold
    *einspeis* eingespeist* *uberschuss* ueberschuss* ruckspeis* ruckliefer* terug* gelvr invoeding
    vertid* exceden* as_kwh saliente immess* immission* cedut* eksport* inmat* innmat* leveret
    solgt sald myynti verkkoon_syot* oddan* oddaw* wprowadz* dodavka p.etok* reverse e_18
    outflow vorku_antud kwh_(15|60)_produksjon"""
)
_IMPORT = Words(
    """import* from_grid grid_(consumption|usage|use|draw|supply) offtake withdraw* purchased bought
    *bezugs? bezogen* entnahme afname afgenomen netafname soutir* prelev* preliev* ae_kwh entrante
    uttag* uttak kjopt kobt kopt hentet osto pobran* pobor odb.r forward e_17 inflow
    vorgust_voetud"""
)
_CONSUMPTION = Words(
    """consum(?!er)* *usage used use load demand delivered gc cl *verbrauch* verbr last lastgang
    *verbruik* levering geleverd consomm* conso cons *forbruk* *forbrug* forbrukn* *kulutus zu.ycie
    spot.eba *tarbimine suvartojimas controlled_load"""
)
_GENERATION = Words(
    """generat(?!or)* produc(?!t$|er)* ^prod$ gg yield *erzeug* ertrag *produk(t[is]|sj|cj)*
    opwek* opgewekt genera[cd]* geracao produz* prodott* *tuotanto vyroba tootmine"""
)
SOLAR = Words("pv solar photovolt* fotovolt* zonne*")
# These mean export only beside a column of import: they depend on who is speaking.
_OUTWARD = Words("received lieferung abgabe out")
_NET = Words("net(?!_meter) netto nett saldo balance bilans* zbilansowana")
GENERAL = "general"  # the register of all that is not a controlled load
_GENERAL_LOAD, _CONTROLLED_LOAD = Words("gc general"), Words("cl(_[12])? controlled_load(_[12])?")
_TARIFF = Words(
    """(t|tariff?e?|tarief|taryfa|strefa|rate|register|electricity)_[1-6] ht nt vt hochtarif
    niedertarif day(?!_ahead) night dag nacht jour nuit hp hc heures_(pleines|creuses) off_peak
    (on|mid)_peak peak shoulder dal piek normaal laag hoog ponta cheias vazio punta llano valle"""
)
_TARIFF_LABEL = Words("[pf]_[1-6] low high normal")
_PHASE = Words("(?<=.)l_[123] l_[123](?=.) (phase|fase)_[123abc]")
_COUNTER = Words(
    """cumul* kumul* acumul* counter zae?hlerst* meterstand* *tellerstand stand index register_read*
    maa?lerstand matarstallning mittarilukema stan_licznika odometer lifetime"""
)
POWER = Words(
    """power (?<!controlled.)load demand *leistung last lastgang vermogen puissance poten[cz]ia
    effekt moc"""
)
_OTHER_MEDIUM = Words(
    """gas gaz erdgas aardgas (?<!hot.)water(?!_heat) wasser eau fernwarme therms? (?<=.)m_3 ccf
    (?<!kwh.)[km]?varh? [km]?vah? reactiv* reakti* reattiv* reativ* blind* indu[ck]?t* capacitiv*
    kapazitiv* bierna jalov* apparent react"""
)
_ALLOCATION = Words(
    """self_(consum|suffic|cover|use)* autocons* auto_conso* eigen(verbrauch|deckung|verbruik)*
    anteil (?<!gesamte.)gemeinschaft* direkt_verbrauch* batter* akku powerwall (?<!de.)charg*
    discharg*"""
)
RESIDUAL = Words("restnetz* restverbrauch")  # what a community's sharing leaves to the grid
METERED = Words("medid[oa] gemessen* measured metered (laut|lt)_messung")
REFERENCE = Words("*nummer nr num number numero id code tyyppi")
_NOT_ENERGY = Words(
    """cost* price* amount_due eur euros? usd gbp chf aud nzd [sdn]ok sek dkk pln czk ct cents?
    pence *kosten *preis* betrag prijs bedrag prix cout montant precio coste importe preco custo
    prezzo importo pris kostnad hinta cena koszt vat tax temp *temperat* lampotila volt* spannung
    tension amp amps ampere* frequen* factor faktor co_2 carbon emission* percent soc capacity kwp
    post_code zip plz (?<=.)max max(?=.) maxim* minim* forecast* prognos* previous vorjahr* weekday
    wochentag ^(year|month|week|quarter|season)$ latitude longitude unnamed ^row$ ^id$ version
    multiplier constant contract* souscrit* contratad* leistinoji"""
)
SUBSTITUTE = Words("ersatzwert*(_kwh)? substitute(_value)?(_kwh)?")
QUALITY = Words(
    """status* quality qualit* kwaliteit estado calidad metodo* stato etat statut kvalitet laatu
    flag valid* estim* *status vraisemblance rechnerisch"""
)
ESTIMATED = Words(
    """estim(?!ated_cost)* substitut* interpol* provis* prelimin* calculated ersatz* geschatzt
    geschaetzt vorlaufig* errechnet geschat voorlopig* stimat* beregnet berakna* anslaet arvio*
    szac* odhad* nahradni"""
)
LABEL = Words(
    """type typ* tipo art register* channel* kanal* suffix obis* categor* kategori* direction flow
    *richtung richting sens kierunek rodzaj grandeur unit* uom *einheit eenheid unidad* *enhe[dt]
    jednost* yksikko* entity_id sensor consum* import* export*"""
)
FREE_TEXT = Words(
    """descr* omschrijving beschreibung name naam address adres* note* comment* remark* bemerkung*
    plan meter_type metertype type_(de_)?compteur"""
)
_FILLER = Words(
    """energ* electric* elektr* strom stroom activ* attiva ativa wirk* value* wert* messwert waarde
    valeur valor* verdi varde vaerdi wartosc hodnota volume volum quantity amount menge maara mangde
    maengde kvantitet reading* read state interval* measured metered gemessen* registad* mean
    average avg grid netz feed fed in to from of de la per total gesamt totaal totale meter data hh
    profile kiekis"""
)

_OBIS = re.compile(
    r"(?<![\d.])(?:1-\d+:)?(?P<kind>[1-8]|1[56])\.(?:[789]|29)\.(?P<tariff>\d)(?![\d.])(?:\*255)?"
    r"(?: (?P<austrian>[GP]\.0\d[A-Z]?))?|(?i:kwh)_(?P<short_kind>[12])8(?P<short_tariff>\d)\b"
)
_LINKY = re.compile(r"\bEAS ?(T|[FD]\d+)\b")  # the total, and the supplier's or grid's tariffs
_LETTERED_PHASE = re.compile(r"(?<=energy Wh )\([ABC]\)$")
_CZECH_SHARING = re.compile(r"(IN|OUT)-\d+-[DO]")  # before and after sharing; import is negative
_SIGNED = re.compile(r"(?<![^\s(\[_])(?:([APRQ])[ic]?([+-])|([+-])([APRQ]))(?![^\s)\]_\[(/])")
_NEM_SUFFIX = re.compile(r"(?:\d+#)?(([EBQK])\d)")
_LONG_ID = re.compile(r"(?<![^\W_])(?=(?:[A-Za-z]*\d){7})[A-Za-z0-9]{8,40}(?![^\W_])")


@dataclass(frozen=True)
class Meaning:
    flow: Flow | None = None
    unit: Unit | None = None
    register: str = ""
    by_tariff: bool = False
    cumulative: bool = False
    signed: bool = False  # "net": a negative value flows the other way
    outward: bool = False
    solar: bool = False  # a label such as "PV", which may only describe the member
    controlled: bool = False  # a circuit with a register of its own, such as hot water
    other_energy: bool = False  # gas, reactive energy, or a part of what is metered
    not_energy: bool = False


@lru_cache(maxsize=4096)
def meaning(text: str) -> Meaning:
    """A code decides the direction before any word does."""
    coded = _coded(text)
    register, by_tariff = coded.register, coded.by_tariff
    if not register and (tariff := _TARIFF.find(text)):
        digit = re.search(r"\d", tariff)
        register, by_tariff = f"t{digit[0]}" if digit else tariff, True
    controlled = _CONTROLLED_LOAD.find(text)
    if part := controlled or _PHASE.find(text) or (_GENERAL_LOAD.are(text) and GENERAL):
        register, by_tariff = f"{part} {register}".strip(), False
    signed = coded.signed or bool(_NET.find(text))
    return Meaning(
        coded.flow or _flow(text) or (Flow.NET if signed else None),
        coded.unit or unit_in(text),
        register,
        by_tariff,
        cumulative=coded.cumulative or bool(_COUNTER.find(text)),
        signed=signed,
        outward=bool(_OUTWARD.find(text)),
        controlled=bool(controlled),
        other_energy=coded.other_energy
        or any(words.find(text) for words in (_OTHER_MEDIUM, _ALLOCATION, RESIDUAL)),
        not_energy=bool(_NOT_ENERGY.find(text) or re.search("[€$£°]", text)),
    )


def label_meaning(text: str) -> Meaning:
    """In a column of labels, codes count too that in a header could be a meter's name."""
    if code := _NEM_SUFFIX.fullmatch(text):
        flow = {"E": Flow.IMPORT, "B": Flow.EXPORT}.get(code[2])
        return Meaning(flow, register=code[1], other_energy=flow is None)
    if fold(text) == "m 3":
        return Meaning(other_energy=True)
    if _TARIFF_LABEL.are(text):
        return Meaning(register=fold(text), by_tariff=True)
    own = meaning(text)
    if own.flow is Flow.GENERATION and not _GENERATION.find(text):
        return replace(own, solar=True)
    return own


def unit_in(text: str) -> Unit | None:
    return next((unit for unit in UNITS.values() if unit.words.find(text)), None)


def long_id(text: str) -> str:
    """A metering point's number within a header."""
    found = _LONG_ID.search(text)
    return found[0] if found else ""


def own_name(header: str, only_units: bool = False) -> str:
    """What a header says besides its kind: `Flat 3` in `Flat 3 import (kWh)`."""
    kinds = [unit.words for unit in UNITS.values()]
    if not only_units:
        kinds += [_EXPORT, _IMPORT, _CONSUMPTION, _GENERATION, _OUTWARD, _NET, _COUNTER, _FILLER]
        kinds += [POWER, _TARIFF]
        for code in (_OBIS, _SIGNED, _LINKY, _LETTERED_PHASE):
            header = code.sub("", header)
        header = re.sub(r"\bL[123]\b", "", header) if _PHASE.find(header) else header

    def is_kind(word: str) -> bool:
        return any(kind.are(word) for kind in kinds)

    def kept(word: re.Match[str]) -> str:
        return "" if is_kind(word[0]) or all(map(is_kind, fold(word[0]).split())) else word[0]

    rest = re.sub(r"[^\W_]+", kept, header)
    return " ".join(re.sub(r"[(\[][\s/]*[)\]]", "", rest).split()).strip(" _-–:,./|")


def is_obis(text: str) -> bool:
    return bool(_OBIS.fullmatch(text))


def _coded(text: str) -> Meaning:
    if obis := _OBIS.search(text):
        kind, tariff = obis["kind"] or obis["short_kind"], obis["tariff"] or obis["short_tariff"]
        flow = {"1": Flow.IMPORT, "2": Flow.EXPORT, "16": Flow.NET}.get(kind)
        shared = obis["austrian"] not in (None, "G.01", "P.01")
        register = "" if tariff == "0" else f"t{tariff}"
        return Meaning(flow, None, register, bool(register), other_energy=shared or not flow)
    if sign := _SIGNED.search(text):
        flow = Flow.IMPORT if "+" in sign[0] else Flow.EXPORT
        return Meaning(flow, other_energy=(sign[1] or sign[4]) in "RQ")
    if index := _LINKY.search(text):
        register, twice = index[1].removeprefix("T"), index[1].startswith("D")
        return Meaning(Flow.IMPORT, None, register, bool(register), True, other_energy=twice)
    if phase := _LETTERED_PHASE.search(text):
        return Meaning(register=f"phase {phase[0]}")
    if point := _CZECH_SHARING.fullmatch(text):
        return Meaning(Flow.EXPORT, UNITS["kwh"], signed=True, other_energy=point[1] == "OUT")
    return Meaning()


def _flow(text: str) -> Flow | None:
    exports, imports = _EXPORT.find(text), _IMPORT.find(text)
    if exports or imports:
        return None if exports and imports else Flow.EXPORT if exports else Flow.IMPORT
    consumes, generates = _CONSUMPTION.find(text), _GENERATION.find(text) or SOLAR.find(text)
    if consumes and generates:
        return None
    return Flow.CONSUMPTION if consumes else Flow.GENERATION if generates else None
