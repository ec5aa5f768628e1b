// Starts the maps and charts, and marks the tables that are wider than the screen.

const dataOf = (figure) => JSON.parse(figure.querySelector("script").textContent);

function watchWidth(table) {
  const [hint, scroll] = table.children;
  const update = () => {
    hint.hidden = scroll.scrollWidth <= scroll.clientWidth + 1;
    table.classList.toggle("overflowing", scroll.scrollLeft + scroll.clientWidth < scroll.scrollWidth - 1);
  };
  scroll.addEventListener("scroll", update);
  new ResizeObserver(update).observe(scroll);
}

async function drawChart(figure, map) {
  const { data, layout } = dataOf(figure);
  const plot = figure.querySelector(".plot");
  await Plotly.newPlot(plot, data, layout, { responsive: true, displayModeBar: false });
  figure.closest("details")?.addEventListener("toggle", ({ target }) => target.open && Plotly.Plots.resize(plot));
  if (map && figure.classList.contains("picks")) {
    const mark = (scene) => Plotly.restyle(plot, {
      selectedpoints: data.map(({ customdata }) => customdata.flatMap((each, point) => (each === scene ? [point] : []))),
    });
    map.onScene = mark;
    plot.on("plotly_click", ({ points }) => map.show({ scene: points[0].customdata }));
    await mark(0);
  }
}

async function start() {
  document.querySelectorAll(".table").forEach(watchWidth);
  const maps = [...document.querySelectorAll("figure.map")].map((figure) => new SceneMap(figure, dataOf(figure)));
  await Promise.all(maps.map((map) => map.start()));
  await Promise.all([...document.querySelectorAll("figure.chart")].map((figure) => drawChart(figure, maps[0])));
  document.body.classList.add("drawn");
}

start();
