"""Order books, prices, shares and members."""

from datetime import date

import pytest

from peerwatt.core.calendar import SLOT_LIMIT, Calendar, Span
from peerwatt.core.errors import InputError
from peerwatt.core.members import Applicant, Role, Source
from peerwatt.meters.hints import Hints
from peerwatt.meters.members import read_members
from peerwatt.meters.orders import read_orders
from peerwatt.meters.shares import read_shares
from peerwatt.meters.tariffs import is_price_file, read_prices, read_tariff
from tests.meters.helpers import times, workbook

VIENNA = Calendar(60, "Europe/Vienna")
FRIDAY = VIENNA.first_slot_of(date(2025, 1, 17))
ORDERS = "member,side,kwh,price,source"


def test_orders_in_another_language_and_unit(write):
    lines = ["Gebote", "", "Preis (ct/kWh);Menge (Wh);Richtung;Teilnehmer;Quelle"]
    found = read_orders(write([*lines, "12,5;500;VERKAUF;z;Diesel", "-3;250;Kauf;a;"]))
    book = found.book
    assert (book.members, book.fossil.tolist()) == (("a", "z"), [False, True])
    assert (book.member.tolist(), book.is_sell.tolist()) == ([1, 0], [True, False])
    assert (book.energy.tolist(), book.price.tolist()) == ([500_000, 250_000], [125_000, -30_000])
    assert (found.rows.tolist(), found.timed, book.slot.tolist()) == ([4, 5], False, [0, 0])


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("b,buy,-1,2,", "kwh is '-1'"),
        ("b,buy,0,2,", "kwh is '0'"),
        ("b,buy,1e9,2,", "kwh is '1e9'"),
        ("b,hold,1,2,", "side is 'hold'"),
        ("b,buy,1,cheap,", "price is 'cheap'"),
        ("b,buy,1,NaN,", "price is 'NaN'"),
        (",buy,1,2,", "member is empty"),
        ("b,sell,1,2,magic", "source is 'magic'"),
    ],
)
def test_a_bad_order_is_refused_alone(write, row, cause):
    found = read_orders(write([ORDERS, row, "a,sell,1,2,solar"]))
    assert (found.book.members, found.rows.tolist()) == (("a",), [3])
    assert len(found.refused) == 1
    assert f"data.csv, row 2: {cause}" in found.refused[0]
    with pytest.raises(InputError, match="no order can be used"):
        read_orders(write([ORDERS, row]))


def test_an_empty_book_is_not_an_error(write):
    assert len(read_orders(write([ORDERS])).book) == 0


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([ORDERS, "a,sell,1,2,fossil", "a,sell,1,2,wind"], "row 3: .*a is fossil in another row"),
        (["member,side,kwh", "a,sell,1"], "no price column"),
        (["member,side,kwh,price,price", "a,sell,1,2,3"], "two columns for the price"),
        (["hour,member,side,kwh,price", "1,a,sell,1,2", "2,b,buy,1,2"], "row 2: hour is '1'"),
    ],
)
def test_books_that_cannot_be_understood(write, lines, message):
    with pytest.raises(InputError, match=message):
        read_orders(write(lines))


def test_orders_with_times(write):
    stamps = [
        "27.10.2024 01:00",
        "27.10.2024 01:15",
        "27.10.2024 02:00",
        "soon",
        "27.10.2024 01:00",
    ]
    path = write(["time,member,side,kwh,price", *(f"{t},a,buy,1,2" for t in stamps)])
    found = read_orders(path, hints=Hints(timezone="Europe/Vienna"))
    assert (found.timed, found.calendar) == (True, Calendar(15, "Europe/Vienna"))
    assert [f"{found.calendar.start(s):%H:%M}" for s in found.book.slot] == [
        "01:00",
        "01:15",
        "01:00",
    ]
    assert ["offset" in found.refused[0], "'soon'" in found.refused[1]] == [True, True]


def prices(text, count=24, side="buy", calendar=VIENNA, first=FRIDAY):
    return read_prices(str(text), side, calendar).over(calendar, Span(first, count)).tolist()


def test_flat_prices():
    assert [prices(text, 1) for text in ("0.25", "-0,05", " 3 ")] == [[250_000], [-50_000], [3e6]]
    assert [is_price_file(t) for t in ("0.2", "00:00=1", "2025.csv")] == [False, False, True]


def test_times_of_day_wrap_round_midnight():
    assert prices("07:00=2,22:00=1") == [1e6] * 7 + [2e6] * 15 + [1e6] * 2


def test_weekdays():
    found = prices("Mon-Fri 07:00=2, 22:00=1; sat,sun 00:00=0.5", 96)
    assert found[:24] == found[72:] == [1e6] * 7 + [2e6] * 15 + [1e6] * 2
    assert found[24:72] == [500_000] * 48


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cheap", "no file"),
        ("nan", "expected a number"),
        ("1e9", "within"),
        ("1,234", "two ways"),
        ("25:00=1", "cannot read"),
        ("07:00=1,07:00=2", "two prices"),
        ("mon-fri 07:00=1", "leaves out sat, sun"),
    ],
)
def test_bad_prices(text, message):
    with pytest.raises(InputError, match=message):
        prices(text)


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("price", "-0,0125"),
        ("Preis (ct/kWh)", "-1,25"),
        ("Day-ahead [EUR/MWh]", "-12,5"),
        ("Spotpris øre/kWh", "-1,25"),
        ("Price (p/kWh)", "-1,25"),
    ],
)
def test_units_of_a_price_file(write, header, cell):
    path = write([f"time;{header}", f"17.01.2025 00:00;{cell}", f"17.01.2025 01:00;{cell}"])
    assert prices(path, 2) == [-12_500] * 2


def test_a_file_with_both_prices_over_the_autumn_change(write, tmp_path):
    rows = [f"{t:%Y-%m-%d %H:%M},{i},{-i}" for i, t in enumerate(times("2024-10-27", 25, 60))]
    write(["time,feed-in,buy", *rows], "p.csv")
    span = VIENNA.round_of(VIENNA.first_slot_of(date(2024, 10, 27)))
    tariff = read_tariff("p.csv", "p.csv", VIENNA, span, base=tmp_path)
    assert tariff.sell.tolist() == (-tariff.buy).tolist() == [i * 10**6 for i in range(25)]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (
            ["time,price", "2025-01-17 00:00,1", "2025-01-17 01:00,"],
            "no price for 2025-01-17T01:00",
        ),
        (["time,price", "2025-01-17 00:00,1", "2025-01-17 00:00,2"], "rows 2 and 3"),
        (["time,north,south", "2025-01-17 00:00,1,2"], "several columns"),
        (["time,sell", "2025-01-17 00:00,1"], "no column for the buy price"),
    ],
)
def test_bad_price_files(write, lines, message):
    with pytest.raises(InputError, match=message):
        prices(write(lines), 2)


def shares(path, count=1):
    return read_shares(path, VIENNA).over(Span(FRIDAY, count), ["a", "b", "c"]).tolist()


@pytest.mark.parametrize(
    "lines",
    [
        ["member,share", "b,0.25", "a,0.5"],
        ["member,share", "b,25%", "a,50 %", "Total,75%"],
        ["Mitglied;Anteil (%)", "b;25", "a;50,0"],
        ["member,share", "b,25", "a,50"],
    ],
)
def test_fixed_shares(write, lines):
    assert not read_shares(write(lines), VIENNA).timed
    assert shares(write(lines), 2) == [[500_000, 250_000, 0]] * 2


@pytest.mark.parametrize(
    "lines",
    [
        ["time,b,a", "2025-01-17 00:00,0.25,0.5", "2025-01-17 01:00,1,0"],
        [
            "time,member,share",
            "2025-01-17 00:00,a,.5",
            "2025-01-17 00:00,b,.25",
            "2025-01-17 01:00,b,1",
        ],
    ],
)
def test_shares_over_time(write, lines):
    assert read_shares(write(lines), VIENNA).timed
    assert shares(write(lines), 2) == [[500_000, 250_000, 0], [0, 1_000_000, 0]]
    with pytest.raises(InputError, match="no shares for the whole slot at 2025-01-17T02:00"):
        shares(write(lines), 3)


def test_shares_that_were_rounded_up_make_a_whole(write):
    [found] = shares(write(["member,share", "a,0.1666667", "b,0.1666667", "c,0.6666667"]))
    assert sum(found) == 1_000_000


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["a,0.6", "b,0.5"], "add up to 110%"),
        (["a,1.5"], "add up to 150%"),
        (["a,60", "b,50"], "add up to 110%"),
        (["a,-0.1"], "row 2"),
        (["a,0.1", "a,0.2"], "row 3"),
        (["x,0.1"], "'x', who is not a member"),
    ],
)
def test_bad_shares(write, rows, message):
    with pytest.raises(InputError, match=message):
        shares(write(["member,share", *rows]))


def test_members_from_a_workbook(write):
    wallet, key = "0x" + "ab" * 20, "0x" + "cd" * 20
    rows = [
        ["Our members"],
        [
            "ID",
            "Name",
            "Meters",
            "Role",
            "Source",
            "Joined",
            "Last day",
            "Account",
            "Meter key",
            "Consent",
        ],
        [
            "ann",
            "Ann Ng",
            "M1; M2",
            "Prosumer",
            "diesel",
            date(2025, 1, 17),
            None,
            wallet,
            key,
            "0x12",
        ],
        [7, "=Bob", 1234567, None, None, None, "17.01.2025"],
        ["ann", None, "M3"],
    ]
    ann, bob = read_members(write(workbook(Members=rows)), VIENNA)
    meters, kind = ("M1", "M2", "M3"), (Role.PROSUMER, Source.FOSSIL)
    assert ann == Applicant("ann", "Ann Ng", meters, *kind, FRIDAY, SLOT_LIMIT, wallet, key, "0x12")
    assert (bob.id, bob.meters, bob.joined, bob.left) == ("7", ("1234567",), 0, FRIDAY + 24)


def test_members_with_a_column_for_each_meter(write):
    lines = ["Name;Zählpunkt Bezug;Zählpunkt Einspeisung;Beitritt", "Eva;AT1;AT2;17.1.2025"]
    assert read_members(write(lines), VIENNA) == [
        Applicant("Eva", "Eva", ("AT1", "AT2"), joined=FRIDAY)
    ]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["member,meter", "a,M1", "b,M1"], "row 3: .*a has M1 too"),
        (["member,name", "a,Ann", "a,Al"], "row 3: .*says otherwise"),
        (["member,name", ",Ann"], "row 2: member is empty"),
        (["member,role", "a,king"], "consumer or prosumer"),
        (["member,joined", "a,03/04/2025"], "--date-order"),
        (["member,joined", "a,soon"], "row 2: joined is 'soon'"),
        (["member,joined,left", "a,2025-02-01,2025-01-01"], "before they join"),
        (["member,meter", "a,5.41449E+17"], "rounded"),
        (["member,meter key", "a,0x" + "11" * 32], "key looks like a private key"),
        (["colour,size", "red,1"], "expected headers such as"),
    ],
)
def test_bad_members(write, lines, message):
    with pytest.raises(InputError, match=message):
        read_members(write(lines), VIENNA)


def test_guesses_in_prices_shares_and_members_are_logged(write, caplog):
    hours = [f"2025-01-17 {hour:02}:00,0.2" for hour in range(1, 24)]
    read_prices(str(write(["time,price", *hours, "2025-01-18 00:00,0.2"])), "buy", VIENNA)
    read_shares(write(["member,share", "a,60", "b,40"]), VIENNA)
    read_members(write("member\nIşık\n".encode("cp1254")), VIENNA)
    guesses = ["read as the end of each interval", "read as percent", "read as cp1252"]
    for guess, message in zip(guesses, caplog.messages, strict=True):
        assert guess in message


def test_a_list_of_members_pasted_from_elsewhere(write):
    assert len(read_members(write(["```csv", "member,name", "a,Ann", "```"]), VIENNA)) == 1
    with pytest.raises(InputError, match=r"row 2: name is .* without control codes"):
        read_members(write(["member,name", "a,\x1b[32mAnn"]), VIENNA)
