"""The HTML report: its text, the data of its map, and the map in a real browser."""

import datetime as dt
import json
import os
import re
import shutil
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastsens as fs
from fastsens.output import html_page, report, report_map
from tests import exact

HOSTILE = "</script><!--<script>document.title=1</script><img src=x onerror=alert(1)>\"'&amp;"


class Page(HTMLParser):
    def __init__(self, name):
        super().__init__()
        self.tags, self.text, self.sources = set(), "", []
        self.feed(Path(name).read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for key, value in attrs if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data + " "


def map_data(name):
    return json.loads(re.search(r'id="map-data">(.*?)</script>', Path(name).read_text("utf-8"))[1])


@pytest.fixture
def hostile_page(run, public):
    """The report of case39, in which bus 2 and a constraint on branch 3 have a hostile name."""
    fs.write_case(public("case39"), "grid.m")
    names = [HOSTILE.replace("'", "''") if bus == 2 else f"Town {bus}" for bus in range(1, 40)]
    with Path("grid.m").open("a") as file:
        file.write("mpc.bus_name = {\n" + "".join(f"'{name}';\n" for name in names) + "};\n")
    quoted = HOSTILE.replace('"', '""')
    Path("limits.csv").write_text(f'name,branch,limit\n"{quoted}",3,300\n')
    assert run("report grid.m --constraints limits.csv --slack load -o page.html").exit_code == 0
    return "page.html"


def test_the_report_is_self_contained_and_keeps_names_as_text(hostile_page):
    page, text = Page(hostile_page), Path(hostile_page).read_text("utf-8")
    assert text.count("<script") == text.count("</script") == 2
    assert "<!--" not in text
    assert HOSTILE in page.text
    assert map_data(hostile_page)["buses"]["name"][1].startswith(HOSTILE)
    assert sum(source.startswith("data:image/png") for source in page.sources) == 4
    assert all(source.startswith(("data:", "#")) for source in page.sources)
    assert "unsafe" not in re.search(r'Content-Security-Policy" content="(.*?)"', text)[1]
    assert "loses 43.6 MW" in page.text


def test_the_report_opens_with_the_verdicts_of_the_screen(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)  # the charts take most of the time
    run("report case39 -o page.html")
    text = " ".join(Page("page.html").text.split())
    opening = text[: text.index("The map needs")]
    for flags in ("", "--ac"):
        assert run(f"screen case39 {flags}").stdout.splitlines()[0].partition(": ")[2] in opening
    for fact in ("case39 from the matpower", dt.date.today().isoformat(), fs.__version__):
        assert fact in opening
    assert "36 345 kV 1.0636 1.0600" in text  # the case's own set-point, and its limit


def test_what_a_large_grid_leaves_out_is_said_and_the_rest_is_right(run, public, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    monkeypatch.setattr(report_map, "_MOST_BRANCHES", 20)
    monkeypatch.setattr(report_map, "_MOST_FACTORS", 100)
    monkeypatch.setattr(report, "_MOST_AC_WORK", 100)
    for module in (report, html_page):
        monkeypatch.setattr(module, "MOST_ROWS", 4)
    run("report case39 --critical 0.6 -o page.html")
    text, data, case = Page("page.html").text, map_data("page.html"), public("case39").to_dict()
    for words in ("20 of the 46 branches", "first 4 of 11 rows", "only the base case in AC"):
        assert words in text
    buses = np.array([int(name.split()[0]) - 1 for name in data["buses"]["name"]])
    rows = np.array([int(name.split(":")[0]) - 1 for name in data["branches"]["name"]])
    assert f"shift factors of the first {100 // len(buses)} of" in text
    assert_allclose(buses[data["branches"]["to"]] + 1, case["branch"][rows, 1])
    assert_allclose(data["branches"]["flow"], exact.flows(case)[rows], atol=5e-4)
    ptdf = exact.ptdf(case)
    for constraint in data["constraints"]:
        (row,) = rows[constraint["branches"]]
        assert constraint["name"].startswith(f"branch {row + 1}:")
        assert_allclose(constraint["factors"], ptdf[row, buses], atol=5e-4)


def test_a_part_that_cannot_be_computed_says_why(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    Path("heavy.m").write_text(
        "mpc.baseMVA = 100; mpc.bus = [1 3 0 0 0 0 1 1 0 9 1 2 0; 2 1 900 0 0 0 1 1 0 9 1 2 0];\n"
        "mpc.gen = [1 0 0 9 -9 1 9 1 999 0]; mpc.branch = [1 2 0 1 0 9 0 0 0 0 1; 1 2 0 1 0 "
        "9 0 0 0 0 1];"
    )
    assert run("report heavy.m -o page.html").exit_code == 0
    text = Page("page.html").text
    for part in (
        "does not converge",
        "has no cost",
        'pip install ".[plot]"',
        "2 contingencies",
        "branch 1",
    ):
        assert part in text


@pytest.fixture
def browser(tmp_path):
    chromium, driver = map(shutil.which, ("chromium", "chromedriver"))
    if not (chromium and driver):
        pytest.skip("chromium and chromedriver are not on the PATH")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --window-size=1280,1400"
    )
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in flags.split() + ["--no-sandbox"] * is_root:
        options.add_argument(flag)
    options.add_argument(f"--user-data-dir={tmp_path / 'profile'}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


@pytest.mark.slow
def test_one_can_zoom_point_and_pick_in_a_browser(browser, hostile_page, public):
    from selenium.webdriver import ActionChains
    from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
    from selenium.webdriver.support.ui import Select

    browser.get(Path(hostile_page).resolve().as_uri())
    canvas, tip = (browser.find_element("id", f"map-{name}") for name in ("canvas", "tip"))
    dc, buses = fs.DCModel(public("case39"), "load"), map_data(hostile_page)["buses"]
    # In pixels from the middle of the canvas, which the whole grid fills up to a margin.
    places = np.column_stack([buses["x"], np.negative(buses["y"])]).astype(float)
    places -= (places.min(axis=0) + places.max(axis=0)) / 2
    places *= min(
        (np.array([canvas.size["width"], canvas.size["height"]]) - 60) / np.ptp(places, 0)
    )

    def mouse_at(place):
        return ActionChains(browser, 0).move_to_element_with_offset(canvas, *np.rint(place))

    def read_at(place):
        mouse_at(place).perform()
        return tip.text

    def check_branch_3():
        text = read_at(places[[1, 2]].mean(axis=0))  # it joins buses 2 and 3
        assert text.startswith(f"3: {HOSTILE} (2) - Town 3 (3)")
        assert f"Loading: {abs(dc.flows()[3]) / 500:.1%} of 500.0 MW" in text

    check_branch_3()
    centre = np.rint(places[[1, 2]].mean(axis=0))
    origin = ScrollOrigin.from_element(canvas, *map(int, centre))
    mouse_at(centre).click().perform()
    ActionChains(browser).scroll_from_origin(origin, 0, -240).pause(0.3).perform()
    places = centre + 2 * (places - centre)
    mouse_at(centre).click_and_hold().move_to_element(canvas).release().perform()
    places -= centre
    check_branch_3()

    choice = Select(browser.find_element("id", "map-constraint"))
    next(option for option in choice.options if option.text.endswith(HOSTILE)).click()
    assert HOSTILE in browser.find_element("id", "map-caption").text
    for bus in (2, 3):
        assert f"Shift factor: {dc.ptdf(3).loc[3, bus]:+.3f}" in read_at(places[bus - 1])
    assert browser.title == "grid"
    assert browser.get_log("browser") == []

    browser.execute_script(
        "document.body.append(Object.assign(document.createElement('script'),"
        "{textContent: 'document.title = 1'}))"
    )
    assert browser.title == "grid"
