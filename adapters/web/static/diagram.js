// One network at a time, coloured by the room that is left to each limit, now or in the plan.
"use strict";

// As shares of a point's band. A plan may pass a limit by a solver's tolerance.
const NEARNESS = [["beyond", -0.005], ["at", 0.05], ["near", 0.2], ["clear", Infinity]];
const DRAWING_ORDER = ["plain", "unknown", "clear", "near", "at", "beyond"];
const WEIGHTS = { plain: 0.55, unknown: 0.8, clear: 0.8, near: 1.05, at: 1.3, beyond: 1.7 };
const PADDING_PX = 22;
const LABEL = { font: "11px", height: 13, most: 45, mostUnits: 20 };
const MOST_NEAREST = 6;

function rounded(value, unit) {
  return formatted(value, { MPa: 3 }[unit] ?? 1);
}

class Diagrams {
  constructor() {
    Object.assign(this, { data: { networks: [], times: [] }, title: null, readings: {}, beyond: [] });
    this.svg = byId("diagram");
    this.ruler = document.createElement("canvas").getContext("2d");
    this.ruler.font = `600 ${LABEL.font} ${getComputedStyle(this.svg).fontFamily}`;
    this.resetView();
    new ResizeObserver(() => this.draw()).observe(this.svg);
    byId("slider").addEventListener("input", () => this.draw());
    byId("closer").addEventListener("click", () => this.zoomBy(2));
    byId("farther").addEventListener("click", () => this.zoomBy(0.5));
    this.svg.addEventListener("pointermove", (event) => {
      if (event.buttons !== 1 || this.zoom === 1) return;
      this.centre = [this.centre[0] - event.movementX / this.scale, this.centre[1] + event.movementY / this.scale];
      this.draw();
    });
  }

  get network() {
    return this.data.networks.find((each) => each.title === this.title);
  }

  // A slider that stands in the plan stays at its time while the plan moves on.
  show(data) {
    const slider = byId("slider");
    const time = this.data.times[slider.value - 1];
    this.data = data;
    slider.max = data.times.length;
    slider.value = data.times.indexOf(time) + 1;
    slider.disabled = !data.times.length;
    byId("networks").hidden = !data.networks.length;
    this.draw();
  }

  showReadings({ readings, beyond }) {
    const isSame = JSON.stringify([readings, beyond]) === JSON.stringify([this.readings, this.beyond]);
    Object.assign(this, { readings, beyond });
    if (!isSame) this.draw();
  }

  resetView() {
    Object.assign(this, { zoom: 1, centre: null });
  }

  zoomBy(factor, centre = this.centre) {
    Object.assign(this, { zoom: Math.min(this.zoom * factor, 64), centre });
    if (this.zoom <= 1) this.resetView();
    this.draw();
  }

  // Each point with its value at the slider, the nearest to a limit first.
  judged(network) {
    const step = byId("slider").value - 1;
    const alarmed = new Set(this.beyond);
    return network.points.map((point) => {
      const sources = step >= 0 ? [[point.plan?.[step], ""]]
        : [[this.readings[point.tag], ""], [point.estimate, "estimated"], [point.plan?.[0], "planned"]];
      const [value, source] = sources.find(([each]) => each != null) ?? [];
      if (value === undefined) return { point, room: Infinity, state: "unknown", text: "not known" };
      const [below, above] = [value - (point.lowest ?? -Infinity), (point.highest ?? Infinity) - value];
      const room = Math.min(below, above) / point.band;
      let [state] = NEARNESS.find(([, most]) => room < most);
      // Of the present, only the alarms say what is beyond, since they allow for the sensor's error.
      if (step < 0) state = alarmed.has(point.tag) ? "beyond" : state.replace("beyond", "at");
      const isLine = point.lowest === -point.highest;
      const limit = below < above && !isLine ? `min ${point.lowest}` : `max ${point.highest}`;
      const figure = `${rounded(isLine ? Math.abs(value) : value, point.unit)} ${point.unit}`;
      return { point, room, state, figure, text: [figure, limit, source].filter(Boolean).join(", ") };
    }).sort((a, b) => DRAWING_ORDER.indexOf(b.state) - DRAWING_ORDER.indexOf(a.state) || a.room - b.room || 0);
  }

  draw() {
    const { networks, times } = this.data;
    if (!networks.length) return;
    const judged = new Map(networks.map((network) => [network, this.judged(network)]));
    const passed = (network) => judged.get(network).filter(({ state }) => state === "beyond").length;
    // Until a network is chosen, it is the one in trouble.
    if (!this.isChosen || !this.network) this.choose((networks.find(passed) ?? this.network ?? networks[0]).title);
    fill(byId("tabs"), networks.map((network) => this.tab(network.title, passed(network))));
    const step = byId("slider").value - 1;
    byId("moment").textContent = step < 0 ? "Now" : `Plan, ${times[step]}`;
    byId("farther").disabled = this.zoom === 1;
    this.drawNetwork(this.network, judged.get(this.network));
    this.list(judged.get(this.network));
  }

  choose(title) {
    if (title !== this.title) this.resetView();
    this.title = title;
  }

  tab(title, passed) {
    const button = element("button", "", title, ...(passed ? [" ", element("mark", "alarm", passed)] : []));
    button.setAttribute("aria-pressed", title === this.title);
    button.addEventListener("click", () => {
      this.isChosen = true;
      this.choose(title);
      this.draw();
    });
    return button;
  }

  list(judged) {
    const entries = judged.filter(({ state }) => state !== "unknown").slice(0, MOST_NEAREST).map(({ point, state, text }) => {
      const button = element("button", "",
        element("i", state), element("strong", "", point.name), element("span", "", text));
      button.title = "Show it in the diagram";
      button.addEventListener("click", () => {
        const { x, y, branches, nodes } = this.network;
        const node = point.node ?? branches[point.branch].ends[1];
        this.zoomBy(Math.max(Math.sqrt(nodes.length / 30), 1.5) / this.zoom, [x[node], y[node]]);
      });
      return element("li", "", button);
    });
    const otherwise = judged.length ? "No value is known." : "This network has no limits.";
    fill(byId("nearest"), entries.length ? entries : [element("li", "empty", otherwise)]);
  }

  // Where each node falls in the frame, in pixels.
  project({ x, y }, width, height) {
    const [wide, high] = [x, y].map((values) => values.reduce((a, b) => Math.max(a, b), 0));
    this.scale = this.zoom * Math.min((width - 2 * PADDING_PX) / wide, (height - 2 * PADDING_PX) / high, 1e4);
    this.centre ??= [wide / 2, high / 2];
    const [across, up] = this.centre;
    return x.map((_, node) =>
      [width / 2 + this.scale * (x[node] - across), height / 2 - this.scale * (y[node] - up)]);
  }

  drawNetwork(network, judged) {
    const { clientWidth: width, clientHeight: height } = this.svg;
    const at = this.project(network, width, height);
    const size = Math.min(Math.max(0.1 * this.zoom * Math.sqrt(width * height / at.length), 1.6), 5);
    const worst = { node: new Map(), branch: new Map() };
    for (const each of [...judged].reverse()) {
      const kind = each.point.node === null ? "branch" : "node";
      worst[kind].set(each.point[kind], each);
    }
    const layers = Object.fromEntries(DRAWING_ORDER.map((state) => [state, []]));
    const isInFrame = ([x, y]) => x > 0 && x < width && y > 0 && y < height;
    const add = (tag, name, found, attributes, extra = "") => {
      const state = found?.state ?? "plain";
      const hint = shape("title", {}, found ? `${found.point.name}: ${found.text}` : name);
      layers[state].push(shape(tag, { class: `${state} ${extra}`, ...attributes(size * WEIGHTS[state]) }, hint));
    };

    network.branches.forEach(({ name, ends, in_service: isIn }, branch) => {
      const [[x1, y1], [x2, y2]] = ends.map((node) => at[node]);
      const found = worst.branch.get(branch);
      const stroke = (weight) => (found ? weight * weight / size * 0.7 : Math.max(0.4 * size, 1));
      add("line", name, found, (weight) => ({ x1, y1, x2, y2, "stroke-width": stroke(weight) }), isIn ? "" : "out");
    });
    const units = [];
    at.forEach(([x, y], node) => {
      if (!isInFrame([x, y])) return;
      const found = worst.node.get(node);
      if (found?.state === "beyond") {
        add("path", "", found, (r) => ({ d: `M${x},${y - r - 2}l${r + 2},${r + 2}l${-r - 2},${r + 2}l${-r - 2},${-r - 2}z` }));
      } else if (found || size > 2.5) {
        add("circle", network.nodes[node], found, (r) => ({ cx: x, cy: y, r }));
      }
      if (network.units[node]) {
        const half = 1.4 * size + 1;
        const square = { class: "unit", x: x - half, y: y - half, width: 2 * half, height: 2 * half };
        units.push(shape("rect", square, shape("title", {}, network.units[node].join(", "))));
      }
    });
    const labels = this.placed(this.labels(network, judged, at).filter(({ place }) => isInFrame(place)),
      this.inked(network, at).filter(isInFrame), size);
    this.svg.replaceChildren(...Object.values(layers).flat(), ...units, ...labels);
    this.svg.classList.toggle("zoomed", this.zoom > 1);
  }

  // The nodes, and places every few pixels along the branches, which labels should keep off.
  inked({ branches }, at) {
    return at.concat(branches.flatMap(({ ends }) => {
      const [[x1, y1], [x2, y2]] = ends.map((node) => at[node]);
      const parts = Math.min(Math.floor(Math.hypot(x2 - x1, y2 - y1) / 8), 100);
      return Array.from({ length: parts }, (_, n) => [x1 + (x2 - x1) * n / parts, y1 + (y2 - y1) * n / parts]);
    }));
  }

  // What is worth naming, in order: the points nearest to a limit, the units, and then all others.
  labels(network, judged, at) {
    const middle = (branch) => {
      const [from, to] = network.branches[branch].ends.map((node) => at[node]);
      return [(from[0] + to[0]) / 2, (from[1] + to[1]) / 2];
    };
    const ofPoint = ({ point, figure }, className) => ({
      text: point.tag.split(".")[0] + (className && figure ? ` ${figure}` : ""),
      place: point.node === null ? middle(point.branch) : at[point.node],
      className,
    });
    const tight = judged.filter(({ state }, rank) => state === "beyond" || (state === "at" && rank < MOST_NEAREST));
    const units = Object.entries(network.units).map(([node, names]) => ({
      text: names.length > 2 ? `${names[0]} +${names.length - 1}` : names.join(", "), place: at[node], className: "of-unit",
    }));
    const isOnNodes = network.points.some((point) => point.node !== null);
    const others = isOnNodes ? judged.slice(tight.length).map((each) => ofPoint(each, ""))
      : network.nodes.map((text, node) => ({ text, place: at[node], className: "" }));
    const first = tight.map((each) => ofPoint(each, `of-${each.state}`));
    // In a crowd, names would hide what they name. Zooming in thins it out.
    const crowd = at.length / this.zoom ** 2;
    const all = [...first, ...(units.length / this.zoom ** 2 < LABEL.mostUnits ? units : []), ...(crowd < LABEL.most * 1.5 ? others : [])];
    const said = new Set();
    return all.filter(({ text, place }) => !said.has(text.split(" ")[0] + place) && said.add(text.split(" ")[0] + place));
  }

  // Each label beside its place, whole and clear of the others, or not at all.
  placed(labels, ink, size) {
    const { clientWidth: width, clientHeight: height } = this.svg;
    const [taken, texts, gap, high] = [[], [], 1.7 * size + 3, LABEL.height];
    for (const { text, place: [x, y], className } of labels.slice(0, 4 * LABEL.most)) {
      const wide = this.ruler.measureText(text).width;
      const corners = [
        [x + gap, y - high / 2], [x - gap - wide, y - high / 2], [x - wide / 2, y - gap - high], [x - wide / 2, y + gap],
        [x, y - gap - high], [x - wide, y - gap - high], [x, y + gap], [x - wide, y + gap],
      ].filter(([left, top]) => left >= 0 && top >= 0 && left + wide <= width && top + high <= height
        && taken.every(([l, t, w]) => left > l + w + 4 || l > left + wide + 4 || Math.abs(top - t) > high));
      const covered = corners.map(([left, top]) =>
        ink.filter(([a, b]) => a > left - 3 && a < left + wide + 3 && b > top - 2 && b < top + high + 2).length);
      const least = Math.min(...covered);
      const corner = corners[covered.indexOf(least)];
      if (!corner || (least > 1 && !className)) continue;
      taken.push([...corner, wide]);
      texts.push(shape("text", { class: className, x: corner[0], y: corner[1] + high - 3 }, text));
    }
    return texts;
  }
}
