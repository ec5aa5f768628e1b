// What lets a map stand alone: its legend, and a picture of it with its title, legend and warnings.

const PICTURE_MARGIN = 16;
const PICTURE_DENSITY = 2;

function markKey(name, shape) {
  const entry = element("span", { innerHTML: `<svg width="20" height="20" viewBox="-10 -10 20 20">${shape}</svg>` });
  entry.append(name);
  return entry;
}

function scaleKey({ heading, colours, ends: [low, high], ticks }) {
  const marks = ticks.map(([value, text]) => element("span", { style: `left: ${(100 * (value - low)) / (high - low)}%` }, text));
  const bar = element("div", { style: `background: linear-gradient(to right, ${colours})` }, ...marks);
  return element("section", { className: "scale" }, heading, bar);
}

function legend({ colours, distance }, scene, colouring, onPick) {
  const button = (group) => element("button", {
    type: "button", title: "Show this alone", value: group.name, onclick: () => onPick(group),
  }, swatch(group), group.name);
  const marks = scene.kinds.map(({ name, hollow, isFull, isBadge }) => {
    const [stroke, width] = isFull ? ["black", 3] : hollow ? [colours.grey, 2] : [colours.ink, 1];
    const paint = `fill="${hollow ? "white" : colours.grey}" stroke="${stroke}" stroke-width="${width}"`;
    return markKey(name, `<path d="${isBadge ? "M-6-6H6V6H-6Z" : "M-7-5H7L0 7Z"}" ${paint}/>`);
  });
  if (scene.unusedSites.x.length) marks.push(markKey("Unused site", `<path d="M-4-4L4 4M-4 4L4-4" stroke="${colours.grey}"/>`));
  if (scene.sizeKey) {
    marks.push(element("span", { className: "size" }, element("i"), scene.sizeKey.name));
  }
  if (distance) marks.push(element("span", { className: "distance" }, element("i"), element("span")));
  return [
    colouring.values ? scaleKey(colouring) : "",
    element("div", { className: colouring.legend.length > 8 ? "groups many" : "groups" }, ...colouring.legend.map(button)),
    element("div", { className: "marks" }, ...marks),
  ];
}

// The browser draws a copy of the figure with the page's own styles, so the picture is what the screen shows.
async function savePicture(figure) {
  const width = figure.offsetWidth + 2 * PICTURE_MARGIN;
  const warnings = [...document.querySelectorAll(".caution")].filter((each) => !each.closest("[hidden]"));
  const parts = [...figure.querySelectorAll(".title, .stage, .key, figcaption"), ...warnings, document.querySelector("footer")];
  const sheet = element("div", { className: "picture map", style: `width: ${figure.offsetWidth}px; padding: ${PICTURE_MARGIN}px` },
    ...parts.map((part) => part.cloneNode(true)));
  sheet.style.font = getComputedStyle(figure).font;
  sheet.querySelector(".stage").style.cssText = `height: ${figure.querySelector(".stage").offsetHeight}px; max-height: none`;
  document.body.append(sheet);
  const height = sheet.offsetHeight;
  const styles = [...document.styleSheets].flatMap(({ cssRules }) => [...cssRules].map((rule) => rule.cssText));
  sheet.remove();
  sheet.append(element("style", {}, styles.join("\n")));

  const html = new XMLSerializer().serializeToString(sheet);
  const size = `width="${width}" height="${height}"`;
  const svg = `<svg xmlns="http://www.w3.org/2000/svg" ${size}><foreignObject ${size}>${html}</foreignObject></svg>`;
  const image = element("img", { src: `data:image/svg+xml;charset=utf-8,${encodeURIComponent(svg)}` });
  await image.decode();
  const canvas = element("canvas", { width: PICTURE_DENSITY * width, height: PICTURE_DENSITY * height });
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  canvas.toBlob((file) => download(file, `${document.body.dataset.subject} ${figure.querySelector(".title b").textContent}`, "png"));
}
