"""The page in headless Chromium, with the network off."""

import csv
import math
import re
import shutil
from itertools import groupby, product

import numpy as np
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect, sync_playwright

from tests.cli.runner import run
from tests.report.games import (
    AWKWARD,
    AWKWARD_NAMES,
    COURNOT,
    LINE,
    NO_COORDINATES,
    RING_AT_2_3,
    ROOT,
    SPAIN,
    model_file,
    written,
)

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync"]
BLUE, ORANGE = "rgb(0, 114, 178)", "rgb(230, 159, 0)"
POINTS = ".map .market, .map .pin"
SPAN = "(([left, right]) => right - left)(started.get(document.querySelector('.map')).drawn.ranges[0])"
PHONE = {"viewport": {"width": 390, "height": 700}, "has_touch": True, "is_mobile": True}

# A sells at West and B at East, each at the other's cost: 1 + 8 = 9. Merged, they ask the most, 20.
SCENARIOS = """
units(distance = "miles")
param cost = 1
markets {
  town, x, y
  West, 0, 0
  Mid, 3, 4
  East, 8, 0
}
distance euclidean(x, y)
demand inelastic(alpha = 1, max_price = 20)
firm A { facilities 0 existing [West] production 1 }
firm B { facilities 0 existing [East] production cost }
scenario dearer { set cost = 3 }
scenario merger { merge B, A }
"""

# 400 towns on a grid, and a village inside the circle of the largest.
TOWNS = [("Málaga", 10, 10, 50_000), ("Village", 10.2, 10, 1)]
TOWNS += [(f"Town {x}-{y}", x, y, 2 + x + y) for x in range(20) for y in range(20) if (x, y) != (10, 10)]
GRID = """
markets from "grid.csv"
distance euclidean(x, y)
demand inelastic(alpha = people, max_price = 100)
firm A { facilities 0 existing ["Town 0-0"] }
firm B { facilities 0 existing ["Town 19-19"] production 1 }
"""

# Spending is shared in proportion to 1 / (1 + distance), and each euro of sales earns a quarter.
RETAIL = """
units(money = "€")
markets {
  town, x, y, spending
  West, 0, 0, 90e6
  East, 7, 0, 0.7e6
}
candidates {
  name, x, y, chain
  Mall, 0, 0, A
  Corner, 7, 0, B
  Field, 3, 4, ""
  Moor, 90, 40, ""
}
distance euclidean(x, y)
competition attraction
demand spending(size = spending, outside = 0)
firms from candidates by chain { attraction 1 / (1 + distance) margin 0.25 sites where chain == "" }
scenario merger { merge A, B }
"""

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs chromium on the PATH")


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)


@pytest.fixture
def visit(browser):
    """Opens a file, and fails the test if the page raises an error or asks for anything else."""
    troubles, pages = [], []

    def opened(path, fragment="", **device):
        page = browser.new_page(offline=True, **{"viewport": {"width": 1200, "height": 1600}, **device})
        pages.append(page)
        page.on("pageerror", lambda error: troubles.append(error))
        page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
        page.on("request", lambda request: request.is_navigation_request() or troubles.append(request.url))
        page.goto(path.as_uri() + fragment)
        page.wait_for_selector("body.drawn")
        return page

    yield opened
    for page in pages:
        page.close()
    assert troubles == []


def fills(page):
    """The colour of each large market's first slice, and then of each plant."""
    return page.locator(POINTS).evaluate_all("all => all.map(each => getComputedStyle(each.firstChild).fill)")


def small_markets(page):
    """The colour and the top point of each market that is drawn as part of a path."""
    paths = page.locator(".small path").evaluate_all(
        "paths => paths.map(path => [getComputedStyle(path).fill, path.getAttribute('d')])"
    )
    return [(fill, float(x), float(y)) for fill, d in paths for x, y in re.findall(r"M(\S+) ([^AL]+)", d)]


def centre(locator):
    locator.scroll_into_view_if_needed()
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def hover_text(page, point):
    page.mouse.move(*centre(page.locator(POINTS).nth(point)))
    return page.locator(".map .tip")


def span(page):
    """The width of the view, in the map's units."""
    return page.evaluate(SPAN)


def cells(table):
    return table.locator("tr").evaluate_all("rows => rows.map(row => [...row.cells].map(c => c.textContent))")


def section(page, title):
    """The table under the visible summary that starts with this title."""
    found = page.locator("details:visible", has=page.locator("summary", has_text=re.compile(f"^{title}")))
    if found.get_attribute("open") is None:
        found.locator("summary").click()
    return found.locator(".table")


def saved(page, button):
    with page.expect_download() as download:
        button.click()
    return download.value.path()


def downloaded(page, table):
    """The rows of a table's CSV file. What is not quoted must be a number."""
    with saved(page, table.get_by_text("Download CSV")).open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream, quoting=csv.QUOTE_NONNUMERIC))


def row(table, name):
    """The first row that starts with this name, by the titles of the columns."""
    header, *rows = cells(table)
    return dict(zip(header, next(each for each in rows if each[0] == name), strict=True))


def find(page, name):
    """The panel of the place that the search goes to, on the last map."""
    page.get_by_role("combobox", name="Find").last.fill(name)
    page.keyboard.press("Enter")
    return page.locator(".panel").last


def labels(page):
    return page.locator(".map .label").all_text_contents()


def test_the_ring_is_drawn_as_a_network(tmp_path, visit):
    page = visit(written(tmp_path, RING_AT_2_3, "ring.html"))
    expect(page.locator("h1")).to_have_text("Pure equilibrium")
    expect(page.locator(".figures dt:visible").first).to_have_text("Welfare")
    expect(page.locator("tbody tr:visible").first.locator("td")).to_have_text(
        ["A", "3.09", "2.9", "50.9%", "2"]
    )
    assert fills(page) == [BLUE, ORANGE, BLUE, ORANGE, BLUE, ORANGE]
    assert sorted(labels(page)) == ["1", "1", "1.1", "1.2", "1.3", "2", "3", "4"]
    assert page.locator(".map .layer").first.get_attribute("d").count("M") == 4

    # Picking the equilibrium that pays A most moves the firms to nodes 1 and 4.
    points = page.locator(".picks .point")
    expect(points).to_have_count(4)
    box = max((point.bounding_box() for point in points.all()), key=lambda box: box["x"])
    page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    expect(page.locator("figcaption")).to_contain_text("A at 1; B at 4")
    expect(hover_text(page, 0)).to_contain_text("Price: 1.3")
    page.get_by_label("Show").select_option(label="How often each site is used")
    expect(page.locator(".map .label", has_text="A 25.0%")).to_have_count(4)
    # The firms start at an equilibrium, so a chart of the rounds would be flat.
    expect(page.get_by_text("Profit after each round")).to_have_count(0)


def test_hovering_gives_the_figures_and_the_switch_colours_by_price(tmp_path, visit):
    page = visit(written(tmp_path, RING_AT_2_3, "ring.html"))
    expect(hover_text(page, 2)).to_have_text(
        "1Supplier: A, from 2Quantity: 1Price: 2Cost: 1Rival's cost: 2.1Runner-up: B"
    )
    expect(hover_text(page, 0)).to_contain_text("Price: 1.1Cost: 0Rival's cost: 1.1Runner-up: BA opens here")
    by_supplier = fills(page)
    page.get_by_label("Price").check()
    expect(page.locator(".map .scale")).to_contain_text("Price")
    cheapest, _, _, dearest, *facilities = fills(page)
    assert (cheapest, dearest, facilities) == ("rgb(208, 188, 232)", "rgb(45, 17, 82)", [BLUE, ORANGE])
    page.get_by_label("Supplier").check()
    assert fills(page) == by_supplier
    page.get_by_role("button", name="B", exact=True).click()
    assert [fill for fill in fills(page)[:4] if fill in (BLUE, ORANGE)] == [ORANGE, ORANGE]


def test_spain_has_a_coast(tmp_path, visit):
    (equilibrium,) = run("solve", SPAIN, "--starts", 0, "--json", "--out", tmp_path / "spain.html").json[
        "equilibria"
    ]
    page = visit(tmp_path / "spain.html")
    opened = sum(len(firm["sites"]) for firm in equilibrium["firms"].values())
    assert len(fills(page)) + len(small_markets(page)) == len(equilibrium["markets"]) + opened
    expect(page.locator("footer")).to_contain_text("GSHHG")
    assert page.locator(".map .layer").first.bounding_box()["width"] > 500


def test_a_mixed_answer_shows_each_sites_probability(tmp_path, visit):
    result = run("solve", model_file(tmp_path, LINE), "--json", "--out", tmp_path / "line.html").json
    page = visit(tmp_path / "line.html")
    expect(page.locator("h1")).to_have_text("Mixed equilibrium")
    for name, firm in result["equilibria"][0]["firms"].items():
        for play in firm["mix"]:
            (label,) = (label for label in labels(page) if label.startswith(play["sites"][0]))
            assert f"{name} {play['probability']:.1%}" in label
    expect(page.locator(".map .key")).to_contain_text("Contested")

    km = {"Left": 0, "Centre": 4, "Right": 7}
    a, b = (firm["mix"] for firm in result["equilibria"][0]["firms"].values())
    hovered = hover_text(page, 0)
    town = km[hovered.text_content().partition("Cheapest")[0]]
    a_is_nearer = sum(
        mine["probability"] * yours["probability"]
        for mine, yours in product(a, b)
        if abs(km[mine["sites"][0]] - town) < abs(km[yours["sites"][0]] - town)
    )
    expect(hovered).to_contain_text(f"Cheapest: A {a_is_nearer:.1%}")


def test_with_no_equilibrium_nothing_is_coloured(tmp_path, visit):
    page = visit(written(tmp_path, LINE, "line.html", "--pure"))
    expect(page.locator("h1")).to_have_text("No pure equilibrium")
    assert fills(page) == ["rgb(217, 222, 227)"] * 3


def test_a_game_with_no_coordinates_gets_the_tables(tmp_path, visit):
    page = visit(written(tmp_path, NO_COORDINATES, "tables.html"))
    expect(page.locator(".map")).to_have_count(0)
    last_market = page.locator("details tbody tr").last
    expect(last_market).to_be_visible()
    expect(last_market.locator("td")).to_have_text(["Lower", "Sole", "Upper", "1", "10", "4", "-"])


def test_names_stay_text(tmp_path, visit):
    page = visit(written(tmp_path, AWKWARD, "names.html"))
    assert sorted(labels(page)) == sorted(AWKWARD_NAMES)
    expect(section(page, "Markets").locator("tbody td:first-child")).to_have_text(list(AWKWARD_NAMES[::-1]))
    expect(hover_text(page, 0)).to_contain_text(AWKWARD_NAMES[3])
    assert page.evaluate("window.hacked") is None
    expect(page.locator("a")).to_have_count(0)

    page.get_by_role("combobox", name="Find").fill("script")
    page.get_by_role("option", name="hacked").click()
    expect(page.locator(".panel b")).to_have_text(AWKWARD_NAMES[0])
    table = section(page, "Markets")
    table.get_by_role("button", name="Quantity").click()
    rows = downloaded(page, table)
    assert [row["Market"] for row in rows] == [AWKWARD_NAMES[0], "'=1+1", *AWKWARD_NAMES[2:]]
    assert [row["Quantity"] for row in rows] == [1, 10, 100, 1000]
    assert saved(page, page.get_by_label("Save a picture")).read_bytes().startswith(b"\x89PNG")
    assert page.evaluate("window.hacked") is None


def test_a_shared_market_on_a_phone(tmp_path, visit):
    page = visit(written(tmp_path, COURNOT, "shared.html"))
    expect(hover_text(page, 0)).to_contain_text("Sellers: Big 57.9% and Small 42.1%")
    expect(page.locator(".market path")).to_have_count(2)

    page.set_viewport_size({"width": 390, "height": 800})
    firms, plants = page.locator(".table").all()[:2]
    expect(plants.locator(".hint")).to_be_visible()
    expect(firms.locator(".hint")).to_be_hidden()
    sites = firms.get_by_text("Port").first.bounding_box()
    assert sites["x"] + sites["width"] <= 390
    page.wait_for_function("() => document.documentElement.scrollWidth <= 390")


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grid")
    with (folder / "grid.csv").open("w", encoding="utf-8", newline="") as stream:
        csv.writer(stream).writerows([("name", "x", "y", "people"), *TOWNS])
    return written(folder, GRID, "grid.html")


@pytest.fixture(scope="module")
def scenarios(tmp_path_factory):
    return written(tmp_path_factory.mktemp("scenarios"), SCENARIOS, "scenarios.html", command="compare")


def test_the_picture_has_the_pies_and_stands_alone(tmp_path, visit):
    page = visit(written(tmp_path, COURNOT, "shared.html"))
    pixels = imread(saved(page, page.get_by_label("Save a picture")), format="png")[..., :3]
    stage = page.locator(".stage").bounding_box()
    top, bottom = 2 * 60, 2 * (60 + int(stage["height"]))

    def count(part, colour):
        return (np.abs(255 * part - colour).max(axis=2) < 2).sum()

    blue, orange = (count(pixels[top:bottom], colour) for colour in ((0, 114, 178), (230, 159, 0)))
    assert orange / (blue + orange) == pytest.approx(8 / 19, abs=0.04)
    assert count(pixels[:top], (31, 35, 40)), "the title"
    assert count(pixels[bottom + 40 :], (230, 159, 0)), "the legend"
    # The scale bar is the only long, dark line.
    bar = page.locator(".distance i").bounding_box()["width"]
    runs = (
        len(list(dots))
        for line in pixels[bottom:].max(axis=2) < 0.2
        for is_dark, dots in groupby(line)
        if is_dark
    )
    assert max(runs) == pytest.approx(2 * bar, abs=3)


def test_a_printed_map_names_its_scenario_and_fits_the_paper(scenarios, visit):
    page = visit(scenarios, "#scenario=merger")
    expect(page.locator(".map .title")).to_be_hidden()
    page.emulate_media(media="print")
    expect(page.locator(".map .title b")).to_have_text("Scenario merger")
    expect(page.locator(".map .title")).to_be_visible()
    expect(page.locator(".map .scale")).to_be_visible()
    # The two plants are 8 miles apart.
    length, unit = page.locator(".distance").text_content().split()
    # No script runs between the change of width and the printing.
    widths = page.evaluate("""() => {
        document.body.style.width = "500px";
        const width = (selector) => document.querySelector(selector).getBoundingClientRect().width;
        const [west, east] = [...document.querySelectorAll(".pin")].map((pin) => pin.getScreenCTM().e);
        return [width(".stage"), width(".plot svg"), (8 * width(".distance i")) / Math.abs(east - west)];
    }""")
    assert (widths, unit) == (pytest.approx([500, 500, float(length)], rel=0.01), "miles")


def test_the_tables_and_the_address_follow_the_sorted_menu_of_equilibria(tmp_path, visit):
    path = written(tmp_path, RING_AT_2_3, "ring.html", "--all")
    page = visit(path)
    menu = page.locator(".menu select")
    titles = menu.locator("option").all_text_contents()
    profits = [[float(each) for each in re.findall(r"[AB] ([\d.]+)", title)] for title in titles]
    assert profits == sorted(profits, reverse=True)
    for firm, own in zip("AB", zip(*profits, strict=True), strict=True):
        assert [f"best for {firm}" in title for title in titles] == [each == max(own) for each in own]

    # At nodes 1 and 4, each firm sets the price at its own node at their distance, and at 2 and 3 likewise.
    seen = set()
    for position, title in enumerate(titles):
        menu.select_option(index=position)
        name = re.match(r"Equilibrium \d", title)[0]
        expect(page.locator("summary:visible", has_text="Markets")).to_contain_text(name)
        header, *rows = cells(section(page, "Markets"))
        at_home = {row[0]: row[header.index("Price")] for row in rows if row[0] == row[2]}
        assert at_home in ({"1": "1.3", "4": "1.3"}, {"2": "1.1", "3": "1.1"})
        seen.add(tuple(sorted((row[1], row[2]) for row in rows)))
        firms = cells(page.locator(".chosen:visible .table").first)
        assert all(f"{firm} {profit}" in title for firm, profit, *_ in firms[1:])
    assert len(seen) == 4
    again = visit(path, "#" + page.url.partition("#")[2])
    assert cells(section(again, "Markets")) == cells(section(page, "Markets"))

    # The chart's points are equilibria, so they have no firm's colour.
    points = page.locator(".picks .point").evaluate_all("points => points.map(point => point.style.fill)")
    assert not {BLUE, ORANGE} & set(points)


def test_an_equilibrium_with_no_map_says_why_and_the_controls_live_on(tmp_path, visit):
    # Every pair of sites is an equilibrium, since the firms' costs do not depend on where they are.
    towns = "\n".join(f"t{at}, {at}" for at in range(15))
    model = f"""
    markets {{\n town, km\n {towns}\n }}
    distance euclidean(km)
    demand linear(alpha = 9, beta = 1)
    firm A {{ facilities 1 production 1 transport 0 }}
    firm B {{ facilities 1 production 2 transport 0 }}
    """
    page = visit(written(tmp_path, model, "many.html", "--all"))
    page.evaluate(
        "document.querySelector('.picks .plot').emit('plotly_click', {points: [{customdata: '225'}]})"
    )
    expect(page.locator(".map .reason")).to_contain_text("Equilibrium 225: to keep the file small")
    expect(page.get_by_label("Price")).to_be_hidden()
    expect(page.locator("h2:visible", has_text="Firms")).to_contain_text("Equilibrium 225")
    page.go_back()
    page.get_by_label("Price").check()
    expect(page.locator(".map .scale")).to_be_visible()


def test_one_scenario_is_shown_at_a_time_and_a_tapped_town_follows_it(scenarios, visit):
    page = visit(scenarios, "#scenario=unknown", **PHONE)
    expect(page.locator("h2:visible", has_text="Scenario")).to_have_text(["Scenario dearer"])
    find(page, "west")
    town = centre(page.locator(".ring"))
    page.get_by_label("Close").tap()
    expect(page.locator(".panel")).to_be_hidden()
    page.touchscreen.tap(*town)
    expect(page.locator(".panel")).to_be_visible()
    expect(page.locator(".panel")).to_contain_text("WestPrice: 9 → 11 ")
    colour = page.locator(".key button", has_text="A").locator("i").get_attribute("style")
    scale = page.locator(".scale").text_content()

    page.locator(".menu select").select_option("merger")
    expect(page.locator(".panel")).to_contain_text(re.compile(r"Price: 9 → 20 .*Supplier: A → B"))
    expect(page.locator(".tip")).to_be_hidden()
    expect(page.locator("h2:visible", has_text="Scenario")).to_have_text(["Scenario merger"])
    assert page.url.endswith("#scenario=merger")
    expect(page.locator(".scale")).to_have_text(scale)
    assert page.locator(".key button", has_text="A").locator("i").get_attribute("style") == colour
    west = row(section(page, "Every market"), "West")
    plain = {each["Market"]: each for each in downloaded(page, section(page, "Every market"))}
    assert (west["Price change"], plain["West"]["Price change"]) == ("+122.2%", pytest.approx(11 / 9))
    assert (west["Supplier before"], west["Supplier after"]) == ("A", "B")
    expect(page.locator(".panel")).to_contain_text(f"{west['Price before']} → {west['Price after']}")
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_the_centre_of_a_large_town_is_that_town(grid, visit):
    page = visit(grid)
    city = page.locator(POINTS).first
    expect(hover_text(page, 0).locator("b")).to_have_text("Málaga")
    x, y = centre(city)
    page.mouse.move(x - 0.4 * city.bounding_box()["width"] / 2, y + 3)
    expect(page.locator(".tip b")).to_have_text("Málaga")
    page.mouse.move(x + 0.2 * page.locator(".stage").bounding_box()["width"] / span(page), y)
    expect(page.locator(".tip b")).to_have_text("Village")


def test_small_markets_are_drawn_in_their_place_and_colour(grid, visit):
    page = visit(grid)
    drawn = small_markets(page)
    a_wins = sum(math.hypot(x, y) < 1 + math.hypot(19 - x, 19 - y) for _, x, y, _ in TOWNS)
    colours = [*fills(page)[:-2], *(colour for colour, _, _ in drawn)]
    assert (colours.count(BLUE), colours.count(ORANGE)) == (a_wins, len(TOWNS) - a_wins)
    left, top = page.locator(".small").evaluate("node => [node.getScreenCTM().e, node.getScreenCTM().f]")
    for colour, x, y in (drawn[0], drawn[-1]):
        page.mouse.move(left + x, top + y + 2)
        expect(page.locator(".tip")).to_contain_text(f"Supplier: {'A' if colour == BLUE else 'B'}")


def test_the_wheel_moves_the_page_and_zooms_only_with_ctrl(grid, visit):
    page = visit(grid, viewport={"width": 1000, "height": 600})
    whole = span(page)
    page.mouse.move(*centre(page.locator(".stage")))
    start = page.evaluate("scrollY")
    page.keyboard.down("Control")
    page.mouse.wheel(0, -100)
    page.keyboard.up("Control")
    page.wait_for_function(f"() => {SPAN} < {0.9 * whole}")
    assert page.evaluate("scrollY") == start
    page.locator(".stage").dblclick()
    page.wait_for_function(f"() => Math.abs({SPAN} - {whole}) < 1e-6")
    page.mouse.wheel(0, -100)
    page.wait_for_function(f"() => scrollY < {start}")
    assert span(page) == pytest.approx(whole)


def test_two_fingers_zoom_and_one_moves_the_page(grid, visit):
    page = visit(grid, **PHONE)
    screen, whole, (x, y) = page.context.new_cdp_session(page), span(page), centre(page.locator(".stage"))

    def touch(*steps):
        for kind, fingers in zip(["Start", *["Move"] * (len(steps) - 1), "End"], [*steps, []], strict=True):
            points = [{"x": x + right, "y": y + down} for right, down in fingers]
            screen.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})

    touch(*([(-apart, 0), (apart, 0)] for apart in (40, 60, 80)))
    page.wait_for_function(f"() => Math.abs({SPAN} / {whole} - 0.5) < 0.01")
    start = page.evaluate("scrollY")
    touch(*([(0, -up)] for up in (0, 40, 80, 120)))
    page.wait_for_function(f"() => scrollY > {start}")
    assert span(page) == pytest.approx(whole / 2, rel=0.02)


def test_search_and_the_legend_by_keyboard(grid, visit):
    page = visit(grid)
    whole = span(page)
    assert "Town 11-10" not in labels(page)
    page.get_by_role("combobox", name="Find").focus()
    page.keyboard.type("malaga")
    page.keyboard.press("Enter")
    # B is 9√2 away and makes at 1, so it undercuts A, whose cost is 10√2.
    expect(page.locator(".panel")).to_contain_text(re.compile(r"MálagaSupplier: B.*Price: 14\.14"))
    assert span(page) < whole / 2
    assert centre(page.locator(POINTS).first) == pytest.approx(centre(page.locator(".stage")), abs=40)
    assert {"Málaga", "Town 11-10"} <= set(labels(page))
    page.get_by_role("combobox", name="Find").fill("town 19-1")
    for key in ("ArrowDown", "Enter"):
        page.keyboard.press(key)
    expect(page.locator(".panel b")).to_have_text("Town 19-10")
    expect(find(page, "19-19")).to_contain_text("B has a plant here")

    name = page.locator(".key").get_by_role("button", name="B", exact=True)
    name.focus()
    for is_on in ("true", "false"):
        page.keyboard.press("Enter")
        expect(name).to_have_attribute("aria-pressed", is_on)
        expect(name).to_be_focused()


def test_a_long_table_sorts_and_downloads_all_its_rows(grid, visit):
    page = visit(grid)
    table = section(page, "Markets")
    first = cells(table)
    expect(table).to_contain_text(f"The first 250 of {len(TOWNS)} rows")
    quantity, at = table.get_by_role("button", name="Quantity"), first[0].index("Quantity")
    people = sorted(town[3] for town in TOWNS)
    for order in (people, people[::-1]):
        quantity.press("Enter")
        assert [row[at] for row in cells(table)[1:]] == [f"{each:,}" for each in order[:250]]
    rows = downloaded(page, table)
    assert [row["Quantity"] for row in rows] == people[::-1]
    assert rows[0]["Price"] == pytest.approx(10 * math.sqrt(2), rel=1e-14)
    quantity.press("Enter")
    assert cells(table) == first
    table.get_by_text("Show more").click()
    expect(table.locator("tbody tr")).to_have_count(len(TOWNS))


def test_small_firms_share_one_labelled_colour_and_can_be_picked_out(tmp_path, visit):
    # At a cost of n, firm n sells n less than the price, so the first eight sell most.
    firms = " ".join(f"firm F{n} {{ facilities 0 existing [Town] production {n} }}" for n in range(1, 12))
    model = f"""markets {{\n town, x\n Town, 0\n }} distance euclidean(x)
    demand linear(alpha = 200, beta = 1) competition quantity {firms}"""
    page = visit(written(tmp_path, model, "many.html"))

    def colours(selector, style):
        return page.locator(selector).evaluate_all(f"all => all.map(each => getComputedStyle(each).{style})")

    names = [f"F{n}" for n in range(1, 12)]
    expect(page.locator(".key button")).to_have_text([*names[:8], "Other firms", *names[8:]])
    legend = colours(".key button i", "backgroundColor")
    assert (len(set(legend)), legend[8:]) == (9, [legend[8]] * 4)
    assert colours(".market path", "fill") == legend[:9]
    assert colours(".pin path", "fill") == colours("main > .table .swatch", "backgroundColor") == legend[:11]
    page.locator(".key").get_by_role("button", name="F10").click()
    assert len(colours(".market path", "fill")) == 2


def test_a_retailers_free_sites_have_the_figures_of_their_table(tmp_path, visit):
    page = visit(written(tmp_path, RETAIL, "retail.html"), **PHONE)
    table = page.locator(".table", has_text="Free site")
    for site in ("Field", "Moor"):
        shown = row(table, site)
        sales = float(shown["Sales (€ million)"])
        expect(find(page, site)).to_contain_text(
            f"Sales: €{sales} million" if sales > 1 else f"€{1e6 * sales:,.0f}"
        )
    at_field = 90e6 / 6 / (1 + 1 / 8 + 1 / 6) + 0.7e6 / (1 + (1 + 1 / 8) * (1 + math.hypot(4, 4)))
    assert downloaded(page, table)[0]["Sales (€)"] == pytest.approx(at_field, rel=1e-12)
    scale = page.locator(".scale").text_content()
    page.get_by_label("Show").last.select_option(index=1)
    expect(page.locator("figcaption").last).to_contain_text("a store of B")
    expect(page.locator(".scale")).to_have_text(scale)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_a_screens_map_has_the_figures_of_its_tables_for_each_radius(tmp_path, visit):
    page = visit(written(tmp_path, RETAIL, "screen.html", "--radius", "2,9", command="screen"))
    store = row(page.locator(".table", has_text="GUPPI"), "Mall *")
    expect(find(page, "Mall")).to_contain_text(f"Diversion {store['Diversion']}, GUPPI {store['GUPPI']}")
    page.get_by_label("Show").select_option(label="Catchments within 2")
    # In West, the shares are 8/9 and 1/9.
    expect(page.locator(".panel")).to_contain_text(f"HHI delta {2e4 * 8 / 81:,.0f}")


def test_draws_have_charts_and_a_map_of_chances_in_colours_of_its_own(tmp_path, visit):
    options = "--scenario", "merger", "--draws", 8, "--jobs", 1
    page = visit(
        written(
            tmp_path, SCENARIOS + "uncertain cost uniform(1, 2)", "draws.html", *options, command="compare"
        )
    )
    expect(page.locator(".chart .point").first).to_be_visible()
    expect(find(page, "West")).to_contain_text("Chance: 100.0%")
    ends = row(page.locator(".table", has_text="5th percentile"), "Consumer surplus")
    expect(page.locator(".figures .value").first).to_have_text(
        f"{ends['5th percentile']} to {ends['95th percentile']}"
    )
    chances = set(fills(page)[:-2])
    page.get_by_label("Show").select_option(label="Scenario merger")
    expect(page.locator(".scale")).to_contain_text("Change in price")
    assert not chances & set(fills(page)[:-2])


def test_a_fits_chart_gives_the_figures_of_its_table(tmp_path, visit):
    # A monopolist's price is (100 + cost + km) / 2.
    towns = "\n".join(f"t{km}, {km}, {55 + km / 2 + (-1) ** km / 3}" for km in range(8))
    model = f"""param cost = 1 markets {{\n town, km, paid\n {towns}\n }} distance euclidean(km)
    demand linear(alpha = 100, beta = 1) firm A {{ facilities 0 existing [t0] production cost }}
    calibrate cost observe price = paid"""
    page = visit(written(tmp_path, model, "fit.html", command="calibrate"))
    page.mouse.move(*centre(page.locator(".chart .point").first))
    name, observed, fitted, _ = cells(section(page, "All prices"))[1]
    expect(page.locator(".hovertext")).to_have_text(f"{name}observed {observed}fitted {fitted}")


def test_a_leaders_page_goes_from_leading_to_moving_at_once(tmp_path, visit):
    assert run("solve", ROOT / "models/leader/first-mover.loc", "--out", tmp_path / "lead.html").code == 0
    page = visit(tmp_path / "lead.html", **PHONE)
    firms = page.locator(".chosen:visible .table").first
    assert row(firms, "A")["Profit"] == "2,307.5"
    page.locator(".menu select").select_option(index=2)
    expect(page.locator("figcaption")).to_contain_text("A at Brook; B at Eastham")
    assert row(firms, "A")["Profit"] == "1,840"
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
