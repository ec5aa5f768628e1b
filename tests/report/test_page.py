"""The page in headless Chromium, with the network off."""

import shutil
from itertools import product

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.cli.runner import run
from tests.report.games import (
    AWKWARD,
    AWKWARD_NAMES,
    COURNOT,
    LINE,
    NO_COORDINATES,
    RING_AT_2_3,
    SPAIN,
    model_file,
    written,
)

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync"]
BLUE, ORANGE = "rgb(0, 114, 178)", "rgb(230, 159, 0)"
POINTS = ".map .tracemarkets .point, .map .tracearrowheads .point"

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs chromium on the PATH")


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)


@pytest.fixture
def visit(browser):
    """Opens a file, and fails the test if the page raises an error or asks for anything else."""
    page, troubles = browser.new_page(offline=True, viewport={"width": 1200, "height": 1600}), []
    page.on("pageerror", troubles.append)
    page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
    page.on("request", lambda request: request.is_navigation_request() or troubles.append(request.url))

    def opened(path):
        page.goto(path.as_uri())
        page.wait_for_selector("body.drawn")
        return page

    yield opened
    page.close()
    assert troubles == []


def fills(page):
    return page.locator(POINTS).evaluate_all("points => points.map(point => point.style.fill)")


def hover_text(page, point):
    box = page.locator(POINTS).nth(point).bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    return page.locator(".map .hovertext")


def labels(page):
    return page.locator(".map .annotation-text").all_text_contents()


def test_the_ring_is_drawn_as_a_network(tmp_path, visit):
    page = visit(written(tmp_path, RING_AT_2_3, "ring.html"))
    expect(page.locator("h1")).to_have_text("Pure equilibrium")
    expect(page.locator(".figures dt").first).to_have_text("Welfare")
    expect(page.locator("tbody tr").first.locator("td")).to_have_text(["A", "3.09", "2.9", "50.9%", "2"])
    assert fills(page) == [BLUE, ORANGE, BLUE, ORANGE, BLUE, ORANGE]
    assert sorted(labels(page)) == ["1", "1", "1.1", "1.2", "1.3", "2", "3", "4"]
    expect(page.locator(".map .js-line")).to_have_count(4)

    # Picking the equilibrium that pays A most moves the firms to nodes 1 and 4.
    points = page.locator(".picks .point")
    expect(points).to_have_count(4)
    box = max((point.bounding_box() for point in points.all()), key=lambda box: box["x"])
    page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    expect(page.locator("figcaption")).to_contain_text("A at 1; B at 4")
    expect(hover_text(page, 0)).to_contain_text("Price: 1.3")
    page.get_by_label("Show").select_option(label="How often each site is used")
    expect(page.locator(".map .annotation-text", has_text="A 25%")).to_have_count(4)
    # The firms start at an equilibrium, so a chart of the rounds would be flat.
    expect(page.get_by_text("Profit after each round")).to_have_count(0)


def test_hovering_gives_price_cost_and_the_rivals_cost(tmp_path, visit):
    page = visit(written(tmp_path, RING_AT_2_3, "ring.html"))
    expect(hover_text(page, 2)).to_have_text(
        "1Supplier: A, from 2Quantity: 1Price: 2Cost: 1Rival's cost: 2.1Runner-up: B"
    )
    expect(hover_text(page, 0)).to_contain_text("Price: 1.1Cost: 0Rival's cost: 1.1Runner-up: BA opens here")


def test_the_switch_colours_by_price_and_back(tmp_path, visit):
    page = visit(written(tmp_path, RING_AT_2_3, "ring.html"))
    by_supplier = fills(page)
    page.get_by_label("Price").check()
    expect(page.locator(".map .scale")).to_contain_text("Price")
    cheapest, _, _, dearest, *facilities = fills(page)
    assert (cheapest, dearest, facilities) == ("rgb(143, 211, 188)", "rgb(45, 17, 82)", [BLUE, ORANGE])
    page.get_by_label("Supplier").check()
    assert fills(page) == by_supplier
    page.get_by_role("button", name="B", exact=True).click()
    assert [fill for fill in fills(page)[:4] if fill in (BLUE, ORANGE)] == [ORANGE, ORANGE]


def test_spain_has_a_coast_and_zooms(tmp_path, visit):
    (equilibrium,) = run("solve", SPAIN, "--starts", 0, "--json", "--out", tmp_path / "spain.html").json[
        "equilibria"
    ]
    page = visit(tmp_path / "spain.html")
    opened = sum(len(firm["sites"]) for firm in equilibrium["firms"].values())
    expect(page.locator(POINTS)).to_have_count(len(equilibrium["markets"]) + opened)
    expect(page.locator("footer")).to_contain_text("GSHHG")
    assert page.locator(".map .js-fill").first.bounding_box()["width"] > 500

    width = "(([left, right]) => right - left)(document.querySelector('.map .plot').layout.xaxis.range)"
    before = page.evaluate(width)
    with_zoom = (
        "new Promise(done => document.querySelector('.map .plot').once('plotly_relayout', () => done()))"
    )
    page.evaluate(f"void (window.zoomed = {with_zoom})")
    page.locator(".map .plot").hover()
    page.mouse.wheel(0, -300)
    page.evaluate("window.zoomed")
    assert page.evaluate(width) < before
    page.locator(".map .plot").dblclick(delay=20)
    page.wait_for_function(f"() => Math.abs({width} - {before}) < 1e-6")


def test_a_mixed_answer_shows_each_sites_probability(tmp_path, visit):
    result = run("solve", model_file(tmp_path, LINE), "--json", "--out", tmp_path / "line.html").json
    page = visit(tmp_path / "line.html")
    expect(page.locator("h1")).to_have_text("Mixed equilibrium")
    for name, firm in result["equilibria"][0]["firms"].items():
        for play in firm["mix"]:
            (label,) = (label for label in labels(page) if label.startswith(play["sites"][0]))
            assert f"{name} {play['probability']:.0%}" in label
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
    assert fills(page) == ["rgb(154, 160, 166)"] * 3


def test_a_game_with_no_coordinates_gets_the_tables(tmp_path, visit):
    page = visit(written(tmp_path, NO_COORDINATES, "tables.html"))
    expect(page.locator(".map")).to_have_count(0)
    last_market = page.locator("details tbody tr").last
    expect(last_market).to_be_visible()
    expect(last_market.locator("td")).to_have_text(["Lower", "Sole", "Upper", "1", "10", "4", "-"])


def test_names_stay_text(tmp_path, visit):
    page = visit(written(tmp_path, AWKWARD, "names.html"))
    assert sorted(labels(page)) == sorted(AWKWARD_NAMES)
    expect(page.locator("details").last.locator("tbody td:first-child")).to_have_text(
        list(AWKWARD_NAMES[::-1])
    )
    expect(hover_text(page, 0)).to_contain_text(AWKWARD_NAMES[3])
    assert page.evaluate("window.hacked") is None
    expect(page.locator("a")).to_have_count(0)


def test_a_shared_market_on_a_phone(tmp_path, visit):
    page = visit(written(tmp_path, COURNOT, "shared.html"))
    expect(hover_text(page, 0)).to_contain_text("Sellers: Big 57.9% and Small 42.1%")
    dashes = page.locator(".pies circle").evaluate_all(
        "all => all.map(c => c.getAttribute('stroke-dasharray'))"
    )
    assert dashes == ["0 0 58 100", "0 58 42 100"]
    assert fills(page)[0].startswith("url(")

    page.set_viewport_size({"width": 390, "height": 800})
    firms, plants = page.locator(".table").all()[:2]
    expect(plants.locator(".hint")).to_be_visible()
    expect(firms.locator(".hint")).to_be_hidden()
    sites = firms.get_by_text("Port").first.bounding_box()
    assert sites["x"] + sites["width"] <= 390
    page.wait_for_function("() => document.documentElement.scrollWidth <= 390")
