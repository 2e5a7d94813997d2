import shutil

import pytest
from playwright.sync_api import sync_playwright

import peerwatt
from peerwatt.study.charts import Axis, bars
from peerwatt.study.wording import remarks, verdict

NAME = "<img src=x onerror=alert(1)>"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@pytest.mark.skipif(not CHROMIUM, reason="no chromium on PATH")
def test_the_report_fetches_nothing_and_shows_names_as_text(cli, street, tmp_path):
    file, report = street(homes={NAME: (1, 4), "bob": (2, 0)}), tmp_path / "report.html"
    flags = ("--mechanism", "grid,sdr,bargain", "--vary", "battery-kwh=0,5", "--workers", 1)
    run = cli("compare", file, "--buy", 0.3, "--sell", 0.1, *flags, "--html", report, "--json")
    bill = run.json["runs"][1]["mechanisms"]["bargain"]["members"]["bob"]["net_cost"]
    with sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=CHROMIUM, args=["--disable-background-networking"]
        )
        page, seen = browser.new_page(viewport={"width": 390, "height": 800}), []
        page.on("request", lambda request: seen.append(request.url))
        page.on("console", lambda message: seen.append(message.text))
        page.goto(report.as_uri())
        assert seen == [report.as_uri()]
        assert page.locator("img, script").count() == 0
        assert page.get_by_role("rowheader", name=NAME).count() == 2
        assert page.get_by_role("row", name="bob").last.inner_text().split()[-1] == f"{bill:.2f}"
        assert page.locator("polyline").count() == 6
        assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_a_retailer_at_a_loss_is_not_recommended(street):
    run = peerwatt.compare(street(1), buy=0.3, sell=0.1, retailer_weight=0)
    gains = {name: each["totals"]["gain"] for name, each in run["mechanisms"].items()}
    assert max(gains, key=gains.get) == "retailer"
    assert "Retailer" not in verdict(run) and "Bargaining spreads" in verdict(run)
    assert "its own loss" in remarks(run)[0]


def test_an_axis_has_round_ticks_and_holds_zero():
    assert [text for _, text in Axis.over([130, 870]).ticks][::5] == ["0", "1,000"]
    assert Axis.over([-0.3, 0.1]).ticks[0] == (0, "−0.3")
    assert Axis.over([0]).at(0) == 0


def test_a_loss_is_drawn_left_of_zero():
    axis, [row] = bars([{"flexibility_gain": 6, "price_gain": 2, "trading_gain": -2}])
    assert (axis.low, axis.high) == (-2, 8)
    assert row == [("flexibility_gain", 20, 60), ("price_gain", 80, 20), ("trading_gain", 0, 20)]
