import io
import zipfile
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import openpyxl


def times(first, count, minutes=15, zone="Europe/Vienna"):
    """Local times that are evenly spaced in real time, so that they show the clock changes."""
    tz = ZoneInfo(zone)
    start = datetime.fromisoformat(first).replace(tzinfo=tz).astimezone(UTC)
    return [(start + timedelta(minutes=minutes * i)).astimezone(tz) for i in range(count)]


def kwh(loaded, member=0, table="imported"):
    return (getattr(loaded.readings, table)[:, member] / 1e6).tolist()


def quality(loaded, member=0):
    """One letter a slot: Actual, Estimated or Missing."""
    return "".join("AEM"[flag] for flag in loaded.readings.quality[:, member])


def first_start(loaded):
    readings = loaded.readings
    return readings.calendar.start(readings.span.first).isoformat(timespec="minutes")


def warned(loaded, words):
    return any(words in warning for warning in loaded.warnings)


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def nem12_day(date, values, flag="A"):
    return f"300,{date},{','.join(map(str, values))},{flag},,,20250101000000,"


def nem12(*records):
    return ["100,NEM12,202501010000,FROM,TO", *records, "900"]
