"""The metering agent: signs the readings of files, and hands them to the intake."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from peerwatt.chain import messages as signed
from peerwatt.chain.messages import MAX_SLOT_ENERGY, Signed
from peerwatt.core.calendar import Span
from peerwatt.core.errors import InputError
from peerwatt.core.progress import Progress, silent, tracked
from peerwatt.core.readings import Quality, Readings
from peerwatt.core.units import MICRO, format_micro
from peerwatt.oracle.archive import Archive
from peerwatt.oracle.community import Community
from peerwatt.oracle.intake import Intake


@dataclass
class ImportCounts:
    """Counts of readings, each for one member and slot."""

    new: int = 0
    revised: int = 0
    unchanged: int = 0
    outside_membership: int = 0


def check_plausible(readings: Readings) -> None:
    larger = np.maximum(readings.imported, readings.exported)
    for row, column in np.argwhere(larger > MAX_SLOT_ENERGY)[:1]:
        raise InputError(
            f"{readings.members[column]!r} has {format_micro(larger[row, column])} kWh at "
            f"{readings.calendar.start(readings.span.first + row):%Y-%m-%d %H:%M}, over the limit "
            f"of {MAX_SLOT_ENERGY // MICRO:,} in a slot; check --unit and --values"
        )


def import_readings(
    community: Community, readings: Readings, progress: Progress = silent
) -> ImportCounts:
    """Store what is new or has changed, all or nothing. A missing slot leaves what is stored."""
    check_plausible(readings)
    roster, counts = community.roster(), ImportCounts()
    if unknown := [name for name in readings.members if name not in roster]:
        more = f" and {len(unknown) - 3:,} more" if len(unknown) > 3 else ""
        raise InputError(
            f"no member has the meter {', '.join(map(repr, unknown[:3]))}{more}; "
            "add them with `peerwatt member`, or give --register"
        )
    columns = [roster[name].column for name in readings.members]
    rounds = list(community.calendar.rounds(readings.span))
    batches = (
        list(_sign_changes(community, readings.window(span), columns, counts))
        for span in tracked(rounds, "Signing readings", progress)
    )
    Intake(community, clock=None).accept_all(batches)
    return counts


def _sign_changes(
    community: Community, given: Readings, columns: list[int], counts: ImportCounts
) -> Iterator[Signed[signed.Readings]]:
    before = Archive(community).submissions(given.span, signed.Readings)
    stored, active = before.readings, before.active[:, columns]
    known, was_known = given.known & active, stored.known[:, columns]
    changed = known & (
        (given.imported != stored.imported[:, columns])
        | (given.exported != stored.exported[:, columns])
        | (given.quality != stored.quality[:, columns])
    )
    counts.new += int((changed & ~was_known).sum())
    counts.revised += int((changed & was_known).sum())
    counts.unchanged += int((known & ~changed).sum())
    counts.outside_membership += int((given.known & ~active).sum())

    found, in_force = before.in_force(signed.Readings)
    versions = np.array([*(a.message.version for a in found), -1])[in_force[:, columns]] + 1
    quality, key = np.where(known, given.quality, Quality.MISSING), community.role_key("agent")
    for i in np.flatnonzero(changed.any(axis=0)).tolist():
        # One message for each stretch of one quality, and only for those with a change.
        edges = [0, *(np.flatnonzero(np.diff(quality[:, i])) + 1).tolist(), given.span.count]
        for rows in (slice(*pair) for pair in pairwise(edges)):
            if changed[rows, i].any():
                span = Span(given.span.first + rows.start, rows.stop - rows.start)
                yield signed.Readings(
                    member=before.members[columns[i]].number,
                    first_slot=span.first,
                    slot_count=span.count,
                    version=int(versions[rows, i].max()),
                    imports=given.imported[rows, i].tolist(),
                    exports=given.exported[rows, i].tolist(),
                    estimated=bool(quality[rows.start, i] == Quality.ESTIMATED),
                ).signed(key, community.domain)
