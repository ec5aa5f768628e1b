"use strict";

const charts = JSON.parse(document.getElementById("charts").textContent);
const MOST_LABELS = 80;
const LINE_HEIGHT = 15;

const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;

// Puts each label in view on the first side of its place where it covers no other label or named place.
function fittedLabels(plot, labels) {
  const { xaxis, yaxis } = plot._fullLayout;
  const inView = labels
    .map((label) => ({ ...label, across: xaxis.l2p(label.x), down: yaxis.l2p(label.y) }))
    .filter(({ across, down }) => across > 0 && across < xaxis._length && down > 0 && down < yaxis._length);
  const taken = inView.map(({ across, down, below, aside, above }) => ({
    left: across - 0.8 * aside, right: across + 0.8 * aside, top: down - 0.8 * above, bottom: down + 0.8 * below,
  }));
  return inView.slice(0, MOST_LABELS).flatMap(({ text, x, y, across, down, below, aside, above, is_facility }) => {
    const lines = text.split("<br>");
    const halfWidth = 3.6 * Math.max(...lines.map((line) => line.length));
    const halfHeight = (LINE_HEIGHT * lines.length) / 2;
    const beside = aside + halfWidth + 3;
    const sides = [[0, below + halfHeight + 1], [beside, 0], [-beside, 0], [0, -above - halfHeight - 1]];
    for (const [right, lower] of sides) {
      const box = {
        left: across + right - halfWidth, right: across + right + halfWidth,
        top: down + lower - halfHeight, bottom: down + lower + halfHeight,
      };
      const fits = box.left >= 0 && box.right <= xaxis._length && box.top >= 0 && box.bottom <= yaxis._length;
      if (fits && !taken.some((other) => overlap(box, other))) {
        taken.push(box);
        const font = { size: 12, weight: is_facility ? 600 : 400 };
        return [{ text, x, y, xshift: right, yshift: -lower, font, showarrow: false }];
      }
    }
    return [];
  });
}

async function drawMap({ data, layout, labels, edgeLabels }) {
  const plot = await Plotly.newPlot("map", data, layout, {
    responsive: true,
    scrollZoom: true,
    doubleClick: "reset",
    displaylogo: false,
    modeBarButtons: [["zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"]],
  });
  const lengths = edgeLabels.map(({ text, x, y }) => (
    { text, x, y, showarrow: false, bgcolor: "white", font: { size: 12, color: "#57606a" } }
  ));
  const relabel = () => Plotly.relayout(plot, { annotations: [...lengths, ...fittedLabels(plot, labels)] });
  plot.on("plotly_relayout", (change) => "annotations" in change || relabel());
  await relabel();

  document.getElementById("colouring")?.addEventListener("change", ({ target }) => {
    Plotly.restyle(plot, { visible: data.map(({ meta }) => !meta || meta === target.value) });
  });
}

function drawRounds({ data, layout }) {
  return Plotly.newPlot("rounds", data, layout, { responsive: true, displayModeBar: false });
}

Promise.all([charts.map && drawMap(charts.map), charts.rounds && drawRounds(charts.rounds)])
  .then(() => document.body.classList.add("drawn"));
