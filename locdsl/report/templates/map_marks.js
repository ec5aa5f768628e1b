// The drawing of one scene, as SVG in the pixels of the screen. locdsl/report/maps/interactive.py writes the data.

const MOST_LABELS = 80;
const MOST_REVEALED = 50;
const REVEALING_MAGNIFICATION = 1.9;
const LARGEST_RADIUS = 45;
const LEAST_OUTLINED = 7;
const FEW_MARKETS = 300;
const DOTS_IN_A_PATH = 40;
const HOLLOW = "#FFFFFF";
const LINE_HEIGHT = 15;
const LEAST_CODE = 12;
const DIMMED = "#DDE1E5";
const TICK_SPACING = 150;

const pinSize = (pin, zoom) => Math.min(pin.size * zoom, Math.max(1.1 * pin.size, LEAST_CODE + 2));
const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
const short = (pixels) => Math.round(100 * pixels) / 100;
const digits = (value) => value.toLocaleString("en", { maximumSignificantDigits: 12, signDisplay: "negative" });

// 1, 2 or 5 times a power of ten.
function roundBelow(most) {
  const power = 10 ** Math.floor(Math.log10(most));
  return power * ([5, 2].find((factor) => power * factor <= most) ?? 1);
}

// An entry of the legend that has no code of its own stands for all that have its colour.
const isPicked = (focus, { name, colour }) => !focus || name === focus.name || (!focus.code && colour === focus.colour);

function drawing(data, scene, colouring, look) {
  const { view } = look;
  const { left: x, top: y, width, height } = view.box;
  const [grid, axes] = axisMarks(data, view);
  const crosses = scene.unusedSites.x.map((at, site) => [at, scene.unusedSites.y[site]]).filter((site) => view.holds(...site))
    .map(([across, up]) => `M${short(view.across(across) - 3)} ${short(view.down(up) - 3)}l6 6m0-6l-6 6`);
  const lengths = data.edgeLabels.map((edge) => svg("text", { class: "label length", x: view.across(edge.x), y: view.down(edge.y) }, edge.text));
  const marks = svg("svg", { x, y, width, height, viewBox: [x, y, width, height] },
    svg("rect", { x, y, width, height, fill: data.background }),
    grid,
    ...[...data.layers, ...(look.focus ? [] : scene.lines)].map((layer) => layerMark(layer, view)),
    marketMarks(data, scene, colouring, look),
    svg("path", { class: "unused", d: crosses.join("") }),
    layerMark(scene.leaderLines, view),
    pinMarks(data, scene, look),
    ...lengths,
    ...fittedLabels(data, scene, look));
  return svg("svg", { viewBox: [0, 0, x + width, y + height + view.box.below] }, marks, ...axes);
}

// The grid, and the text around it, on a map whose coordinates mean something.
function axisMarks({ axes }, view) {
  const { left, top, width, height } = view.box;
  const step = roundBelow(TICK_SPACING * view.unit);
  const [lines, texts] = [[], []];
  axes.forEach((title, isUpright) => {
    const write = (text, along, away) => texts.push(svg("text", isUpright
      ? { transform: `translate(${left - away} ${along}) rotate(-90)` } : { x: along, y: top + height + away }, text));
    const [least, most] = view.ranges[isUpright];
    for (let tick = Math.ceil(least / step); tick * step <= most; tick++) {
      const along = isUpright ? view.down(tick * step) : view.across(tick * step);
      lines.push(isUpright ? `M${left} ${along}h${width}` : `M${along} ${top}v${height}`);
      write(digits(tick * step), along, 11);
    }
    write(title, isUpright ? top + height / 2 : left + width / 2, 30);
  });
  return [svg("path", { class: "grid", d: lines.join("") }), texts];
}

// The thin line around an area closes the gap between two that touch.
function layerMark({ shapes, colour, width }, view) {
  const outline = (shape) => `M${shape.map((value, at) => short(at % 2 ? view.down(value) : view.across(value)))}`;
  const paint = { fill: width ? "none" : colour, stroke: colour, "stroke-width": width || 0.6 };
  return svg("path", { class: "layer", d: shapes.map(outline).join(""), ...paint });
}

function scaleColour({ colours, ends: [low, high] }, value) {
  // In a hundred steps, so that many markets share a colour.
  const along = (Math.round(100 * clamp((value - low) / (high - low), 0, 1)) / 100) * (colours.length - 1);
  const step = Math.min(Math.floor(along), colours.length - 2);
  const channel = (colour, at) => parseInt(colour.slice(at, at + 2), 16);
  const mix = (at) => channel(colours[step], at) * (step + 1 - along) + channel(colours[step + 1], at) * (along - step);
  return `rgb(${[1, 3, 5].map((at) => Math.round(mix(at)))})`;
}

// Largest first.
function marketsInView({ markets: { x, y } }, scene, view, margin) {
  scene.order ??= [...scene.diameters.keys()].sort((a, b) => scene.diameters[b] - scene.diameters[a]);
  return scene.order.filter((market) => view.holds(x[market], y[market], margin));
}

// A market's share in each colour. A firm that is picked out is shown even in a circle too small for slices.
function marketSlices({ colours }, colouring, market, size, focus) {
  if (colouring.values) {
    const value = colouring.values[market];
    return [[value === null ? HOLLOW : scaleColour(colouring, value), 1]];
  }
  const paint = (group) => {
    if (!isPicked(focus, group)) return DIMMED;
    return focus?.code && group.colour === colours.others ? colours.ink : group.colour;
  };
  const shares = colouring.shares?.[market] ?? [];
  if (shares.length < 2 || (size < colouring.leastPie && !focus)) return [[paint(colouring.groups[colouring.member[market]]), 1]];
  const slices = new Map();
  for (const [group, share] of shares) {
    const colour = paint(colouring.groups[group]);
    slices.set(colour, (slices.get(colour) ?? 0) + share);
  }
  return [...slices];
}

// Each slice's colour and outline, clockwise from the top.
function wedges(across, down, radius, slices) {
  const point = (turn) => `${short(across + radius * Math.sin(2 * Math.PI * turn))} ${short(down - radius * Math.cos(2 * Math.PI * turn))}`;
  const arc = (turn) => `A${radius} ${radius} 0 0 1 ${point(turn)}`;
  const total = slices.reduce((sum, [, share]) => sum + share, 0);
  const start = slices.length > 1 ? `M${short(across)} ${short(down)}L` : "M";
  let to = 0;
  return slices.map(([colour, share]) => {
    const from = to;
    to += share / total;
    return [colour, `${start}${point(from)}${arc((from + to) / 2)}${arc(to)}Z`];
  });
}

// Largest first, so that none hides a smaller one. A browser is slow with thousands of elements, so the small
// markets of one colour share a few paths.
function marketMarks(data, scene, colouring, { view, zoom, focus }) {
  const [marks, small] = [svg("g", { "fill-opacity": scene.opacity }), new Map()];
  const path = (fill, d) => svg("path", { fill, d, ...(fill === HOLLOW && { class: "hollow" }) });
  marketsInView(data, scene, view, LARGEST_RADIUS).forEach((market, rank) => {
    const size = scene.diameters[market] * zoom;
    const [cx, cy, r] = [view.across(data.markets.x[market]), view.down(data.markets.y[market]), short(size / 2)];
    const shapes = wedges(cx, cy, r, marketSlices(data, colouring, market, size, focus));
    if (rank < FEW_MARKETS || size > LEAST_OUTLINED) {
      const rim = size > LEAST_OUTLINED && shapes[0][0] !== HOLLOW ? svg("circle", { cx, cy, r }) : "";
      marks.append(svg("g", { class: "market" }, ...shapes.map((shape) => path(...shape)), rim));
    } else shapes.forEach(([colour, d]) => (small.get(colour) ?? small.set(colour, []).get(colour)).push(d));
  });
  const dots = marks.appendChild(svg("g", { class: "small" }));
  for (const [colour, own] of small) {
    for (let at = 0; at < own.length; at += DOTS_IN_A_PATH) dots.append(path(colour, own.slice(at, at + DOTS_IN_A_PATH).join("")));
  }
  return marks;
}

// The halos of all arrowheads lie under them all, so that a halo hides no neighbour.
function pinMarks({ colours }, scene, { view, zoom, focus }) {
  const [halos, pins] = [svg("g", { stroke: "white", "stroke-width": 4.5 * Math.min(zoom, 1) }), svg("g", {})];
  for (const pin of scene.pins.filter(({ x, y }) => view.holds(x, y, LARGEST_RADIUS))) {
    const { owner, hollow, isFull } = pin;
    const isShown = isPicked(focus, owner);
    // A firm that is picked out keeps its numbers on a small screen.
    const size = Math.max(pinSize(pin, zoom), owner.code && owner.name === focus?.name ? LEAST_CODE + 2 : 0);
    const place = { transform: `translate(${view.across(pin.x)} ${view.down(pin.y)}) rotate(${pin.angle})` };
    const d = owner.code ? `M${-size / 2} ${-size / 2}h${size}v${size}h${-size}Z`
      : `M0 ${-pin.standoff * zoom}l${-0.48 * size} ${-0.85 * size}h${0.96 * size}Z`;
    const [stroke, width] = isFull ? ["black", 3] : hollow ? [owner.colour, 2.4] : [colours.ink, 0.8];
    const paint = { fill: hollow ? "white" : owner.colour, stroke, "stroke-width": width * Math.min(zoom, 1) };
    const code = owner.code && size >= LEAST_CODE && isShown
      ? svg("text", { "font-size": 0.6 * size, fill: hollow ? colours.ink : owner.ink }, owner.code) : "";
    if (!owner.code && isShown) halos.append(svg("path", { ...place, d }));
    const fading = isShown ? {} : { "fill-opacity": 0.2, "stroke-opacity": 0.2 };
    pins.append(svg("g", { class: "pin", ...place, ...fading }, svg("path", { d, ...paint }), code));
  }
  return svg("g", {}, halos, pins);
}

// On a map that the reader has zoomed into: the plants that have no label, and then the largest markets.
function revealedLabels(data, scene, view) {
  if (view.magnification < REVEALING_MAGNIFICATION) return [];
  const label = (text, x, y, radius, above, is_facility) => ({ text, x, y, below: radius, aside: radius, above, is_facility });
  const plants = scene.pins.filter(({ x, y }) => view.holds(x, y))
    .map(({ name, x, y, size, owner }) => label(name, x, y, size / 2, owner.code ? size / 2 : size, true));
  const { names, x, y } = data.markets;
  // The gap leaves room for the ring around a chosen place.
  const reach = (at) => scene.diameters[at] / 2 + 3;
  const markets = marketsInView(data, scene, view, 0).slice(0, MOST_REVEALED)
    .map((at) => label(names[at], x[at], y[at], reach(at), reach(at), false));
  const named = new Set(scene.labels.map(({ text }) => text.split("\n")[0]));
  return [...plants.slice(0, MOST_REVEALED / 2), ...markets].filter(({ text }) => !named.has(text) && named.add(text));
}

// Puts each label in view on the first side of its place where it covers no other label or named place.
function fittedLabels(data, scene, { view, zoom }) {
  const { left, top, width, height } = view.box;
  const fontSize = width < 500 ? 10 : 12;
  const onScreen = (places) => places
    .filter(({ x, y }) => view.holds(x, y))
    .map((place) => ({ ...place, across: view.across(place.x) - left, down: view.down(place.y) - top }))
    .map((place) => ({ ...place, below: place.below * zoom, aside: place.aside * zoom, above: place.above * zoom }));
  const badges = scene.pins.filter(({ owner }) => owner.code)
    .map(({ x, y, size }) => ({ x, y, below: size / 2, aside: size / 2, above: size / 2 }));
  const taken = onScreen([...scene.labels, ...badges]).map(({ across, down, below, aside, above }) => ({
    left: across - 0.8 * aside, right: across + 0.8 * aside, top: down - 0.8 * above, bottom: down + 0.8 * below,
  }));
  const inView = onScreen([...scene.labels, ...revealedLabels(data, scene, view)]);
  return inView.slice(0, MOST_LABELS).flatMap(({ text, across, down, below, aside, above, is_facility }) => {
    const lines = text.split("\n");
    const halfWidth = 0.33 * fontSize * Math.max(...lines.map((line) => line.length));
    const halfHeight = (LINE_HEIGHT * lines.length) / 2;
    const beside = aside + halfWidth + 3;
    for (const [right, lower] of [[0, below + halfHeight + 1], [beside, 0], [-beside, 0], [0, -above - halfHeight - 1]]) {
      const box = {
        left: across + right - halfWidth, right: across + right + halfWidth,
        top: down + lower - halfHeight, bottom: down + lower + halfHeight,
      };
      const fits = box.left >= 0 && box.right <= width && box.top >= 0 && box.bottom <= height;
      if (fits && !taken.some((other) => overlap(box, other))) {
        taken.push(box);
        const place = (line) => ({ x: left + across + right, y: top + box.top + (line + 0.5) * LINE_HEIGHT });
        const font = { "font-size": fontSize, "font-weight": is_facility ? 600 : 400 };
        return [svg("text", { class: "label", ...font }, ...lines.map((line, at) => svg("tspan", place(at), line)))];
      }
    }
    return [];
  });
}
