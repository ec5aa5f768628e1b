// The part of a map that is in view, and the gestures that change it.

const MOST_MAGNIFICATION = 2000;
const SETTLING_MS = 150;
const AXIS_ROOM = 42;
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

// `box` is the plotting area in pixels, `unit` a pixel in the map's units, and (x, y) the centre.
class View {
  constructor(box, unit, x, y, magnification = 1) {
    Object.assign(this, { box, unit, x, y, magnification });
  }

  // The whole map, in a stage of this size.
  static whole({ axes, view: [west, east, south, north] }, width, height) {
    const [below, left] = [0, 1].map((axis) => (axis < axes.length ? AXIS_ROOM : 0));
    const box = { left, top: 0, width: width - left, height: height - below, below };
    return new View(box, Math.max((east - west) / box.width, (north - south) / box.height), (west + east) / 2, (south + north) / 2);
  }

  get ranges() {
    const around = (centre, pixels) => [centre - (this.unit * pixels) / 2, centre + (this.unit * pixels) / 2];
    return [around(this.x, this.box.width), around(this.y, this.box.height)];
  }

  across(x) {
    return this.box.left + this.box.width / 2 + (x - this.x) / this.unit;
  }

  down(y) {
    return this.box.top + this.box.height / 2 - (y - this.y) / this.unit;
  }

  holds(x, y, margin = 0) {
    return Math.abs(x - this.x) / this.unit < this.box.width / 2 + margin
      && Math.abs(y - this.y) / this.unit < this.box.height / 2 + margin;
  }

  at(x, y, magnification) {
    return new View(this.box, (this.unit * this.magnification) / magnification, x, y, magnification);
  }

  moved(right, down) {
    return this.at(this.x - right * this.unit, this.y + down * this.unit, this.magnification);
  }

  // The point under (across, down) stays there.
  zoomed(factor, across = this.across(this.x), down = this.down(this.y)) {
    const magnification = clamp(this.magnification * factor, 0.5, MOST_MAGNIFICATION);
    const shift = 1 - magnification / this.magnification;
    return this.at(this.x, this.y, magnification).moved((across - this.across(this.x)) * shift, (down - this.down(this.y)) * shift);
  }

  // The CSS transform that makes a drawing of the view `drawn` look like this one.
  transformFrom(drawn) {
    const scale = drawn.unit / this.unit;
    const [right, down] = [this.across(drawn.x) - scale * drawn.across(drawn.x), this.down(drawn.y) - scale * drawn.down(drawn.y)];
    return `translate(${right}px, ${down}px) scale(${scale})`;
  }
}

function offsetIn(node, { clientX, clientY }) {
  const { left, top } = node.getBoundingClientRect();
  return [clientX - left, clientY - top];
}

// The wheel and one finger are left to the page. `map.glide` only stretches the drawing, which is quick.
function watchGestures(stage, map) {
  let timer, dragged, fingers;
  const settle = (delay) => {
    clearTimeout(timer);
    timer = setTimeout(() => map.draw(), delay);
  };

  stage.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    map.glide(map.view.zoomed(Math.exp(-clamp(event.deltaY, -40, 40) / 100), ...offsetIn(stage, event)));
    settle(SETTLING_MS);
  }, { passive: false });

  stage.addEventListener("keydown", (event) => {
    const [step, factor] = [ARROWS[event.key], { "+": 2, "=": 2, "-": 0.5 }[event.key]];
    if (event.ctrlKey || event.metaKey || event.altKey || !(step || factor)) return;
    event.preventDefault();
    map.glide(step ? map.view.moved(80 * step[0], 80 * step[1]) : map.view.zoomed(factor));
    settle(SETTLING_MS);
  });

  stage.addEventListener("pointerdown", (event) => {
    dragged = event.pointerType === "mouse" && !event.button ? { from: event, view: map.view } : null;
    if (dragged) stage.setPointerCapture(event.pointerId);
  });
  stage.addEventListener("pointermove", (event) => {
    if (!dragged || !event.buttons) return event.pointerType === "mouse" && map.point(offsetIn(stage, event));
    const [right, down] = [event.clientX - dragged.from.clientX, event.clientY - dragged.from.clientY];
    dragged.hasMoved ||= Math.hypot(right, down) > 3;
    if (dragged.hasMoved) map.glide(dragged.view.moved(right, down));
  });
  stage.addEventListener("pointerup", () => dragged?.hasMoved && settle(0));
  stage.addEventListener("pointerleave", () => map.point(null));
  stage.addEventListener("click", (event) => dragged?.hasMoved || map.pick(offsetIn(stage, event)));
  stage.addEventListener("dblclick", () => map.goHome());

  const pair = ({ touches }) => {
    if (touches.length !== 2) return null;
    const [[x1, y1], [x2, y2]] = [...touches].map((touch) => offsetIn(stage, touch));
    return { across: (x1 + x2) / 2, down: (y1 + y2) / 2, spread: Math.hypot(x2 - x1, y2 - y1) || 1 };
  };
  const pinch = (event) => {
    const [before, now] = [fingers, (fingers = pair(event))];
    if (now && event.cancelable) event.preventDefault();
    if (before && now) {
      const moved = map.view.moved(now.across - before.across, now.down - before.down);
      map.glide(moved.zoomed(now.spread / before.spread, now.across, now.down));
    } else if (before) settle(0);
  };
  ["touchstart", "touchmove", "touchend", "touchcancel"].forEach((name) => stage.addEventListener(name, pinch, { passive: false }));
}
