"""Columns that say whether a value was measured."""

import numpy as np

from peerwatt.core.arithmetic import IntArray
from peerwatt.core.readings import Quality
from peerwatt.meters.formats.vocabulary import ESTIMATED
from peerwatt.meters.series import Qualities
from peerwatt.meters.tables.table import Column
from peerwatt.meters.tables.words import Words

_ESTIMATED_CODE = Words("[esf](_[0-9]+)? l_[23] est? na")  # Ausgrid's NA is "not actual"
_YES = Words("y yes true ja oui si sim x 1")
_NOT_THERE = Words(
    "missing no_data fehlt fehlend* nicht_vorhanden ontbre* manquant* mangler saknas puuttuu ^l_0$"
)
_NULL_UNDER = Words("quality*")  # where N is NEM12's null, and not "no"


def read_flags(header: str, cells: Column, rows: IntArray) -> Qualities:
    asks, has_null = ESTIMATED.find(header), _NULL_UNDER.find(header)

    def quality(text: str) -> Quality:
        if ESTIMATED.find(text) or _ESTIMATED_CODE.are(text) or (asks and _YES.are(text)):
            return Quality.ESTIMATED
        missing = _NOT_THERE.find(text) or (has_null and text == "N")
        return Quality.MISSING if missing else Quality.ACTUAL

    return np.array([quality(text) for text in cells.texts], np.uint8).take(cells.codes[rows])
