"""The dashboard in Chromium, against a real server and chain."""

import json
import os
import shutil
from types import SimpleNamespace

import pytest
from eth_account import Account
from eth_account.messages import encode_defunct
from playwright.sync_api import expect, sync_playwright

from peerwatt.api.server import listen, serving
from peerwatt.api.service import Service
from peerwatt.oracle.archive import Archive
from peerwatt.web.links import create_link
from tests.communities import Clock, community_in, day, publish
from tests.web.villages import MARKETS, settle, villagers, with_own_wallet

HTML_NAME = '<img src=x onerror="document.title=1"><b>Ann</b> & Co'
OPEN = day(len(MARKETS))
PICTURES = {
    "sdr": ["Energy through the hub"],
    "sharing": ["The share of each member's demand"],
    "auction": ["Supply and demand curves"],
    "pool": ["Supply and demand curves"],
    "bargain": ["Battery schedule", "Each member's gain", "Residuals by iteration"],
    "retailer": ["Map of the service areas", "Tariffs"],
}
_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
_IS_PAINTED = """canvas => canvas.getContext('2d')
    .getImageData(0, 0, canvas.width, canvas.height).data.some(Boolean)"""

expect.set_options(timeout=20_000)


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("no chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_QUIET)


@pytest.fixture(scope="module")
def site(browser, tmp_path_factory):
    members = villagers(4, [HTML_NAME, "Bob Miller"])
    with community_in(tmp_path_factory.mktemp("home"), members) as community, listen() as socket:
        for i, name in enumerate(MARKETS):
            settle(community, day(i), name, weight=1)
        publish(community, OPEN, mechanism="auction")
        wallet = with_own_wallet(community, "walt")
        with serving(Service(community, Clock().at(OPEN.first - 5)), socket) as url:
            yield SimpleNamespace(community=community, url=url, wallet=wallet)


@pytest.fixture
def page(browser):
    """Far from the community's zone. A test removes from `page.errors` those that it expects."""
    context = browser.new_context(timezone_id="America/Los_Angeles")
    page = context.new_page()
    page.errors = []
    page.on("console", lambda said: said.type == "error" and page.errors.append(said.text))
    page.on("pageerror", lambda error: page.errors.append(error.stack))
    yield page
    errors = list(page.errors)
    context.close()
    assert errors == []


def sign_in(page, site, member_id):
    page.goto(create_link(site.community, member_id, site.url))
    expect(page.locator("main")).to_have_attribute("aria-busy", "false")
    expect(page.get_by_role("button", name="Sign out")).to_be_visible()


def install_wallet(page, key):
    """It starts on another chain, as a real one would."""
    chain = ["0x1"]

    def answer(method, params):
        if method == "personal_sign":
            signed = Account.sign_message(encode_defunct(hexstr=params[0]), key.secret)
        elif method == "eth_signTypedData_v4":
            typed = json.loads(params[1])
            assert typed["domain"]["chainId"] == int(chain[0], 16)
            signed = Account.sign_typed_data(key.secret, full_message=typed)
        elif method == "wallet_switchEthereumChain":
            chain[0] = params[0]["chainId"]
            return None
        else:
            return {"eth_requestAccounts": [key.address], "eth_chainId": chain[0]}[method]
        return signed.signature.to_0x_hex()

    page.expose_function("walletAnswer", answer)
    page.add_init_script("window.ethereum = {request: (r) => walletAnswer(r.method, r.params)}")


def follow(page, name):
    page.get_by_role("link", name=name, exact=True).click()


def press(page, name):
    page.get_by_role("button", name=name, exact=True).first.click()


def expect_pictures(page, *names):
    for name in names:
        expect(page.get_by_role("img", name=name)).to_be_visible()
    assert all(canvas.evaluate(_IS_PAINTED) for canvas in page.locator("canvas").all())
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert not {"NaN", "undefined", "null"} & set(page.inner_text("body").split())


def expect_refusals(page, status):
    assert page.errors and all(str(status) in error for error in page.errors)
    page.errors.clear()


def test_the_public_sees_the_community_by_number_and_in_its_own_zone(page, site):
    page.goto(site.url)
    expect_pictures(page, "Energy by source", "Local prices", "Savings")
    page.get_by_text("Show as a table").first.click()
    first = page.get_by_role("group", name="Energy by source").get_by_role("cell").first
    expect(first).to_have_text("2 Jun 2025, 00:00")
    follow(page, "Rounds")
    follow(page, "Wed 4 Jun 2025")
    expect(page.get_by_text("Orders and schedules are not on the chain")).to_be_visible()
    assert "#3" in page.inner_text("main") and "home-0" not in page.inner_text("main")
    page.goto(f"{site.url}/#/operator")
    expect(page.get_by_role("heading", name="Sign in")).to_be_visible()


@pytest.mark.parametrize("width", [1280, 360])
def test_each_mechanism_has_its_picture(page, site, width):
    page.set_viewport_size({"width": width, "height": 800})
    sign_in(page, site, None)
    page.goto(f"{site.url}/#/rounds/{day().first}")
    for i, names in enumerate(PICTURES.values()):
        expect(page.locator("h1")).to_contain_text(f" {2 + i} Jun 2025")
        expect_pictures(page, *names)
        follow(page, "Later round")
    expect(page.get_by_text("No result to show")).to_be_visible()


def test_a_member_walks_their_pages_and_their_name_stays_text(page, site):
    sign_in(page, site, "home-01")
    assert "link=" not in page.url and page.evaluate("document.cookie") == ""
    expect(page.locator("h1")).to_have_text(HTML_NAME)
    expect_pictures(page, "The bill beside", "Meter readings", "Battery schedule")
    assert page.locator("b, img[src=x]").count() == 0
    rows = page.get_by_role("group", name="Trades").locator("tbody tr")
    expect(rows).to_have_count(12)
    press(page, "Show more")
    expect(rows.nth(12)).to_be_visible()
    with page.expect_download() as download:
        follow(page, "CSV")
    assert download.value.path().read_text().count("home-01") == 6 * 24 + 1
    with page.expect_popup() as popup:
        follow(page, "Open statement")
    expect(popup.value.locator("h1")).to_contain_text(HTML_NAME)
    press(page, "Sign out")
    expect(page.get_by_role("link", name="Sign in")).to_be_visible()
    assert page.request.get(f"{site.url}/api/v1/members/3/bill").status == 401


def test_one_member_cannot_get_anothers_data(page, site):
    sign_in(page, site, "home-02")
    for path in ("members/3", "members/3/orders", "operator", "operator/upload", "operator/links"):
        page.goto(f"{site.url}/#/rounds/{day().first}")
        expect_pictures(page, "Who supplied whom")
        assert "Ann" not in page.content() and "home-01" not in page.content()
        page.goto(f"{site.url}/#/{path}")
        expect(page.get_by_text("This cannot be shown")).to_be_visible()
    expect_refusals(page, 403)


@pytest.mark.parametrize("who", ["home-02", "walt"])
def test_orders_are_placed_and_cancelled(page, site, who):
    if who == "walt":
        install_wallet(page, site.wallet)
        page.goto(f"{site.url}/#/sign-in")
        press(page, "Sign in with a wallet")
        expect(page.locator("h1")).to_have_text("walt")
    else:
        sign_in(page, site, who)
    follow(page, "Orders")
    buttons = page.get_by_role("button", name="Cancel")
    for count, kwh in enumerate(["1.5", "0.25"], 1):
        page.get_by_label("Energy, kWh").fill(kwh)
        page.get_by_label("Price").fill("0.21")
        page.keyboard.press("Enter")
        expect(buttons).to_have_count(count)
    buttons.first.click()
    expect(buttons).to_have_count(1)
    number = site.community.roster()[who].number
    book = Archive(site.community).submissions(OPEN, members={number}).book
    assert (list(book.slot), list(book.energy), list(book.price)) == (
        [OPEN.first + 12],
        [250_000],
        [210_000],
    )


def test_the_operator_uploads_a_file(page, site, tmp_path):
    file = tmp_path / "may.csv"
    file.write_text("time,meter,value\n2025-05-20 00:00,home-02,1.5\n2025-05-20 01:00,home-02,2\n")
    sign_in(page, site, None)
    follow(page, "Operator")
    expect(page.get_by_role("cell", name=HTML_NAME)).to_be_visible()
    page.get_by_label("Find a member").fill("miller")
    expect(page.locator("tbody tr")).to_have_count(1)
    follow(page, "Upload readings")
    page.get_by_label("Meter files").set_input_files(file)
    press(page, "Preview")
    expect(page.get_by_role("alert")).to_contain_text("may.csv")
    expect_refusals(page, 422)

    page.get_by_label("--unit").select_option("kwh")
    page.get_by_label("--direction").select_option("import")
    press(page, "Preview")
    expect(page.get_by_role("cell", name="3.5")).to_be_visible()
    archive = Archive(site.community)
    assert not archive.submissions(day(-13)).messages
    press(page, "Import readings")
    expect(page.get_by_text("Imported 2 new readings")).to_be_visible()
    assert archive.submissions(day(-13)).readings.imported.sum() == 3_500_000


def test_a_revoked_link_says_so(page, site):
    sign_in(page, site, None)
    page.goto(f"{site.url}/#/operator/links")
    page.get_by_label("For", exact=True).select_option(label="home-04")
    press(page, "Create link")
    url = page.get_by_text("#link=").inner_text()
    row = page.get_by_role("row").filter(has_text="home-04")
    row.get_by_role("button").click()
    expect(row).to_have_count(0)
    page.goto(url)
    expect(page.get_by_role("alert")).to_contain_text("unknown or revoked")
    expect_refusals(page, 401)


def test_it_works_by_keyboard(page, site):
    page.goto(f"{site.url}/#/rounds/{day().first}?slot={day().first + 12}")
    expect_pictures(page, "Energy through the hub")
    for key in ("Tab", "Enter", "Tab"):  # past the header
        page.keyboard.press(key)
    expect(page.get_by_label("Day", exact=True)).to_be_focused()
    page.get_by_label("Slot", exact=True).press("Home")
    expect(page.get_by_text("No hub in this slot")).to_be_visible()
    later = page.get_by_label("Later round")
    later.press("Enter")
    expect(page.locator("h1")).to_have_text("Tue 3 Jun 2025")
    expect(later).to_be_focused()


def test_an_empty_community_fills_as_rounds_settle(page, tmp_path):
    with (
        community_in(tmp_path, villagers(3)) as community,
        listen() as socket,
        serving(Service(community), socket) as url,
    ):
        page.goto(create_link(community, "home-01", url))
        expect(page.get_by_text("No bill yet")).to_be_visible()
        follow(page, "Orders")
        expect(page.get_by_text("No orders are needed")).to_be_visible()
        follow(page, "Community")
        expect(page.get_by_text("Nothing is settled yet")).to_be_visible()
        settle(community, day(), "sdr")
        expect(page.get_by_role("link", name="Mon 2 Jun 2025")).to_be_visible()
        expect_pictures(page, "Energy by source")
        page.goto("about:blank")
