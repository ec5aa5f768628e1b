"""How long a reader waits for a model's pages, in Chromium with no graphics card."""

import shutil
from collections import defaultdict
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import harness
from playwright.sync_api import sync_playwright

import locdsl

RUNS = 5
# Each step lasts until the browser has had the time to show two frames, and so has painted the first.
STEPS = """async (sought) => {
  const one = (selector) => [...document.querySelectorAll(selector)].at(-1), times = {};
  const frame = () => new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
  const time = async (name, act, start = performance.now()) => {
    act();
    await frame();
    await frame();
    times[name] = performance.now() - start;
  };
  await time("open the file", () => {}, 0);
  one(".stage").scrollIntoView();
  await frame();
  const { left, top, width, height } = one(".stage").getBoundingClientRect();
  const pointer = { pointerType: "mouse", clientX: left + width / 2, clientY: top + height / 2 };
  const move = new PointerEvent("pointermove", pointer);
  await time("point at a market", () => one(".stage").dispatchEvent(move));
  await time("pick out a firm", () => one(".key button").click());
  await time("show all firms", () => one(".key button").click());
  await time("zoom in", () => one(".zoom-in").click());
  one(".search input").value = sought;
  await time("search", () => one(".search input").dispatchEvent(new Event("input")));
  await time("go to a match", () => one(".search li").click());
  await time("open the table of markets", () => {
    one("summary").click();
    one("details").scrollIntoView();
  });
  await time("sort it", () => one("details th.n button").click());
  return times;
}"""


def main() -> None:
    parser = harness.arguments(__doc__, needs_data=False)
    parser.add_argument("model", type=Path, help="a model with a scenario")
    parser.add_argument("--search", default="alb", help="the start of some place's name")
    options = parser.parse_args()
    game = locdsl.load(options.model)
    answers = {"solve": locdsl.solve(game), "compare": locdsl.compare(game)}
    times: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    with TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        for name, answer in answers.items():
            locdsl.save(game, answer, path := Path(folder, f"{name}.html"))
            print(f"{name}: {len(game.market_ids):,} markets, {path.stat().st_size / 1e6:.1f} MB")
            for _ in range(RUNS):
                page = browser.new_page(offline=True, viewport={"width": 1200, "height": 900})
                page.goto(path.as_uri())
                page.wait_for_selector("body.drawn")
                for step, milliseconds in page.evaluate(STEPS, options.search).items():
                    times[step][name].append(milliseconds / 1000)
                page.close()
    rows = ((step, *(f"{median(each):.2f}" for each in pages.values())) for step, pages in times.items())
    print(f"\nThe median of {RUNS} runs, in seconds, in Chromium {browser.version}:\n")
    harness.print_table(("step", *answers), rows)


if __name__ == "__main__":
    main()
