// Starts each table, map and chart when it is first shown, and keeps them on the choice of the page's menu.

const settings = JSON.parse(document.querySelector("main").dataset.tables);
const started = new Map();

// Plotly's script is slow to load, so it comes last, and only the charts wait for it.
const plotlyLoaded = new Promise((done) => addEventListener("DOMContentLoaded", done));

async function drawChart(figure, menu) {
  await plotlyLoaded;
  const { data, layout } = dataOf(figure);
  const plot = figure.querySelector(".plot");
  await Plotly.newPlot(plot, data, layout, { responsive: true, displayModeBar: false });
  // This lets the chart shrink to the width of the paper.
  const makeScalable = () => plot.querySelectorAll(".main-svg")
    .forEach((part) => part.setAttribute("viewBox", [0, 0, plot._fullLayout.width, plot._fullLayout.height]));
  makeScalable();
  plot.on("plotly_afterplot", makeScalable);
  new ResizeObserver(() => plot.clientWidth && plot.clientWidth !== plot._fullLayout.width && Plotly.Plots.resize(plot)).observe(plot);
  if (!figure.classList.contains("picks")) return;
  plot.on("plotly_click", ({ points }) => menu.choose(points[0].customdata));
  await menu.follow(({ key }) => Plotly.restyle(plot, {
    selectedpoints: data.map(({ customdata }) => customdata.flatMap((each, point) => (each === key ? [point] : []))),
  }));
}

function drawMap(figure, menu) {
  const map = new SceneMap(figure);
  if (figure.classList.contains("follows")) menu.follow(({ scenes, reason }) => map.offer(scenes, reason));
  else map.offer();
  return map;
}

function startShown(menu) {
  const starters = {
    ".table": (node) => new DataTable(node, { ...settings, swatches: new Map(settings.swatches) }),
    "figure.map": drawMap,
    "figure.chart": drawChart,
  };
  for (const [selector, start] of Object.entries(starters)) {
    for (const node of document.querySelectorAll(`${selector}:not(.chosen[hidden] *)`)) {
      if (!started.has(node)) started.set(node, start(node, menu));
    }
  }
  return Promise.all(started.values());
}

// The address holds the choice, as in `#scenario=merger`, so that a link and the Back button return to it.
class Menu {
  constructor(node) {
    Object.assign(this, dataOf(node), { select: node.querySelector("select"), followers: [] });
    this.select.addEventListener("change", () => this.choose(this.options[this.select.selectedIndex].key));
    addEventListener("hashchange", () => this.update());
  }

  choose(key) {
    location.hash = new URLSearchParams({ [this.name]: key });
    return this.update();
  }

  follow(act) {
    this.followers.push(act);
    return act(this.option);
  }

  async update() {
    const wanted = new URLSearchParams(location.hash.slice(1)).get(this.name);
    const option = [wanted, this.first].map((key) => this.options.find((each) => each.key === key)).find(Boolean);
    if (option === this.option) return;
    this.option = option;
    this.select.selectedIndex = this.options.indexOf(option);
    this.reveal(option.key);
    await Promise.all([...this.followers.map((act) => act(option)), startShown(this)]);
  }

  // What the reader has unfolded stays unfolded. Titles differ in their counts, and in what follows those.
  reveal(key) {
    const sections = () => [...document.querySelectorAll(".chosen:not([hidden]) details")]
      .map((section) => [section.firstElementChild.textContent.replace(/\(.*|[\d,]/g, ""), section]);
    const before = new Map(sections());
    document.querySelectorAll(".chosen").forEach((part) => (part.hidden = part.dataset.key !== key));
    sections().forEach(([title, section]) => (section.open = before.get(title)?.open ?? section.open));
  }
}

async function start() {
  const menu = document.querySelector(".menu");
  await (menu ? new Menu(menu).update() : startShown());
  document.body.classList.add("drawn");
}

start();
