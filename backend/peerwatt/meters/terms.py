"""Words that order books, price files and lists of members have in common."""

from peerwatt.core.members import Source
from peerwatt.meters.tables.words import Words

_PEOPLE = (
    "member|participant|household|home|house|customer|trader|bidder|agent|user|prosumer|peer"
    "|mitglieds?|teilnehmer|haushalt|kunden?|lid|deelnemer|membre|socio|miembro|membro|medlems?"
)
MEMBER = Words(f"({_PEOPLE})(_(id|no|nr|number|nummer|code))?")
PRICE = Words(
    """price* limit rate tariff? *preis *prijs prix precio preco prezzo *pris hinta cena spot
    (eur|usd|gbp|chf|aud|ct|cents?|per)_[km]?wh"""
)
SOURCE = Words("(energy_)?source fuel technology (energie)?quelle bron fuente fonte kilde")

_FOSSIL = Words(
    "fos?si[el]* non_renewable conventional brown grey gray diesel gas coal oil kohle grijs"
)
_RENEWABLE = Words(
    """renewable* green clean solar pv photovolt* wind* hydro* biomass* biogas erneuerbar* wasser*
    hernieuwbaar groen renouvelable renova[bv]* rinnovabil* fornybar*"""
)
_HUNDREDTHS = Words(
    "ct cents? centimes? centimos? eurocents? pence (p|c|gr)_(per_)?kwh ore rp rappen"
)
_MEGAWATT_HOUR = Words("mwh")


def source_of(text: str) -> Source | None:
    if _FOSSIL.find(text):
        return Source.FOSSIL
    return Source.RENEWABLE if _RENEWABLE.find(text) else None


def price_places(text: str) -> int:
    """The decimal places that turn a price in this unit into millionths of money per kWh."""
    return 6 - 2 * bool(_HUNDREDTHS.find(text)) - 3 * bool(_MEGAWATT_HOUR.find(text))
