// A map: the scene, colouring, view and place that the reader has chosen, and the controls that choose them.

const SEARCH_MAGNIFICATION = 6;
const LONGEST_BAR = 0.2;

class SceneMap {
  static count = 0;

  constructor(figure) {
    const data = dataOf(figure);
    Object.assign(this, { figure, data, id: `map${SceneMap.count++}` });
    for (const name of ["stage", "plot", "key", "tip", "ring", "panel"]) this[name] = figure.querySelector(`.${name}`);
    this.state = { scene: 0, colouring: data.scenes[0].colourings[0].title, focus: null, place: null };
    this.offered = data.scenes.map((_, scene) => scene);
    this.fit();
    this.watchControls();
  }

  get scene() {
    return this.data.scenes[this.state.scene];
  }

  get colouring() {
    return this.scene.colourings.find(({ title }) => title === this.state.colouring) ?? this.scene.colourings[0];
  }

  // Marks shrink on a small screen and grow as the reader zooms in, though more slowly than the map does.
  get zoom() {
    const [least, most] = this.data.isSparse ? [0.7, 1] : [0.4, 1.6];
    return clamp((this.data.pixel / this.view.unit) ** 0.7, least, most);
  }

  watchControls() {
    const on = (selector, name, act) => this.figure.querySelector(selector).addEventListener(name, act);
    on(".scenes select", "change", ({ target }) => this.show({ scene: Number(target.value) }));
    on("form", "change", ({ target }) => this.show({ colouring: target.value }));
    on(".zoom-in", "click", () => this.draw(this.view.zoomed(2)));
    on(".zoom-out", "click", () => this.draw(this.view.zoomed(0.5)));
    on(".home", "click", () => this.goHome());
    on(".camera", "click", () => savePicture(this.figure));
    on(".panel button", "click", () => this.select(null));
    this.figure.addEventListener("keydown", ({ key }) => key === "Escape" && this.select(null));
    new ResizeObserver(() => this.fit() && this.draw()).observe(this.stage);
    watchGestures(this.stage, this);
    watchSearch(this.figure.querySelector(".search"), this);
  }

  // Limits the map to these scenes, and shows the first. With none, the reason takes the map's place.
  offer(scenes = this.offered, reason = "") {
    this.offered = scenes;
    this.figure.classList.toggle("absent", !scenes.length);
    this.figure.querySelector(".reason").textContent = reason;
    const menu = this.figure.querySelector(".scenes");
    menu.hidden = scenes.length < 2;
    menu.lastElementChild.replaceChildren(...scenes.map((at) => new Option(this.data.scenes[at].title, at)));
    if (scenes.length) this.show({ scene: scenes[0] });
  }

  // Fits the view to the stage, and returns whether the stage's size is new.
  fit() {
    const { clientWidth: width, clientHeight: height } = this.stage;
    if (this.home && (!width || (width === this.width && height === this.height))) return false;
    Object.assign(this, { width, height, home: View.whole(this.data, width, height) });
    const { x, y, magnification } = this.view ?? this.home;
    this.view = this.home.at(x, y, magnification);
    return true;
  }

  show(change) {
    Object.assign(this.state, change);
    this.state.focus = this.colouring.legend.find(({ name }) => name === this.state.focus?.name) ?? null;
    // A control that is made anew loses the keyboard's focus, so each is kept when it caused the change.
    if ("scene" in change) this.fillControls();
    if (!("focus" in change)) {
      const toggle = (group) => this.show({ focus: group === this.state.focus ? null : group });
      this.key.replaceChildren(...legend(this.data, this.scene, this.colouring, toggle));
    }
    this.key.querySelectorAll("button").forEach((each) => (each.ariaPressed = String(each.value === this.state.focus?.name)));
    this.draw();
  }

  fillControls() {
    const { figure, scene } = this;
    const choice = ({ title }) => element("label", {}, element("input", {
      type: "radio", name: "colouring", value: title, checked: title === this.colouring.title,
    }), title);
    figure.querySelector(".colourings").replaceChildren(...(scene.colourings[1] ? ["Colour by", ...scene.colourings.map(choice)] : []));
    figure.querySelector("figcaption span").textContent = scene.caption;
    figure.querySelectorAll(".title b, .panel small").forEach((each) => (each.textContent = scene.title));
  }

  draw(view = this.view) {
    this.view = this.drawn = view;
    const { data, scene, zoom, key, width } = this;
    this.plot.replaceChildren(drawing(data, scene, this.colouring, { view, zoom, focus: this.state.focus }));
    this.glide(view);
    this.select(this.state.place);
    // On paper the map shrinks, and the legend's circle and bar must shrink with it.
    this.stage.style.setProperty("--shape", width / this.height);
    const setLength = (name, pixels) => key.style.setProperty(name, `${(100 * pixels) / width}cqw`);
    if (scene.sizeKey) setLength("--diameter", scene.sizeKey.diameter * zoom);
    const bar = key.querySelector(".distance");
    if (!bar) return;
    const { size, label, hasInsets } = data.distance;
    const length = roundBelow(LONGEST_BAR * width * view.unit * size);
    setLength("--distance", length / size / view.unit);
    bar.lastChild.textContent = `${digits(length)} ${label}${hasInsets ? " (not in the insets)" : ""}`;
  }

  glide(view) {
    this.view = view;
    this.plot.style.transform = view === this.drawn ? "" : view.transformFrom(this.drawn);
    this.point(null);
    this.placeRing();
  }

  goHome() {
    this.draw(this.home);
  }

  goTo(place) {
    this.state.place = place;
    const magnification = Math.max(this.view.magnification, this.data.isSparse ? 1 : SEARCH_MAGNIFICATION);
    this.draw(this.view.at(...positionOf(this.data, place), magnification));
  }

  placeAt(pixel) {
    return this.drawn && placeAt(this.data, this.scene, this.view, this.zoom, pixel);
  }

  point(pixel) {
    const { tip, stage } = this;
    const place = pixel && this.placeAt(pixel);
    tip.hidden = !place;
    if (!place) return;
    tip.replaceChildren(...description(this.data, this.scene, place));
    const [across, down] = pixel;
    const left = across + 16 + tip.offsetWidth < stage.clientWidth ? across + 16 : across - 16 - tip.offsetWidth;
    const top = Math.min(down - tip.offsetHeight / 2, stage.clientHeight - tip.offsetHeight);
    tip.style.translate = `${Math.max(left, 0)}px ${Math.max(top, 0)}px`;
  }

  pick(pixel) {
    this.select(this.placeAt(pixel));
  }

  select(place) {
    this.state.place = place;
    this.panel.hidden = !place;
    if (place) this.panel.querySelector("div").replaceChildren(...description(this.data, this.scene, place));
    this.placeRing();
  }

  placeRing() {
    const { ring, view, state: { place } } = this;
    ring.hidden = !place;
    if (!place) return;
    const [x, y] = positionOf(this.data, place);
    const size = (this.scene.diameters[place.market] ?? 16) * this.zoom + 10;
    ring.style.cssText = `left: ${view.across(x)}px; top: ${view.down(y)}px; width: ${size}px; height: ${size}px`;
  }
}
