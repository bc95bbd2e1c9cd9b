// The charts. They share one time range and one cursor, and both outlast new data.
"use strict";

const MARGIN = { l: 52, r: 38, t: 8, b: 22 };
const TICK_WIDTH_PX = 46;
const PERCENT = { range: [-3, 103], tickvals: [0, 50, 100] };
const CARRIERS = { power: "Power", gas: "Gas", heat: "Heat" };

class Board {
  constructor(root) {
    Object.assign(this, { root, cards: new Map(), zoom: null, now: null, pointer: null });
    this.sizes = new ResizeObserver(() => this.fit());
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.show(this.data));
    byId("zoom-out").addEventListener("click", () => this.setZoom(null));
  }

  show(data) {
    this.data = data;
    this.axis = data && new TimeAxis(data.axis);
    const columns = data?.columns ?? [];
    const arrangement = columns.map((column) => column.charts.map((chart) => chart.key)).join();
    if (arrangement !== this.arrangement) this.arrange(columns);
    this.arrangement = arrangement;
    for (const chart of columns.flatMap((column) => column.charts)) {
      const card = this.cards.get(chart.key);
      Object.assign(card, { chart, legend: legend(chart) });
      const note = chart.note ? [element("mark", "", chart.note)] : [];
      card.heading.replaceChildren(chart.title, element("small", "", chart.unit), ...note);
      card.entries.replaceChildren(...card.legend.nodes);
    }
    this.draw();
  }

  setNow(time) {
    this.now = time;
    this.mark();
  }

  // `zoom` is a range of times, a function that gives one, or null for the whole span.
  setZoom(zoom) {
    this.zoom = zoom;
    this.draw();
  }

  get range() {
    const [first, last] = this.axis.whole;
    const [from, to] = (typeof this.zoom === "function" ? this.zoom() : this.zoom) ?? [first, last];
    if (to <= first || from >= last) return [first, last];
    return [Math.max(from, first), Math.min(to, last)];
  }

  arrange(columns) {
    this.cards.forEach((card) => Plotly.purge(card.plot));
    this.cards.clear();
    this.sizes.disconnect();
    this.root.replaceChildren(...columns.map(({ carrier, charts }) =>
      element("section", `column ${carrier}`,
        element("h2", "", CARRIERS[carrier]), ...charts.map((chart) => this.card(chart.key)))));
  }

  card(key) {
    const card = {
      heading: element("h3", ""),
      plot: element("div", "plot"),
      now: element("div", "now", element("span", "", "now")),
      cursor: element("div", "cursor"),
      entries: element("ul", "legend"),
    };
    this.cards.set(key, card);
    this.sizes.observe(card.plot);
    const frame = element("div", "frame", card.plot, card.now, card.cursor);
    frame.addEventListener("pointermove", (event) => {
      const { left, width } = frame.getBoundingClientRect();
      const share = (event.clientX - left - MARGIN.l) / (width - MARGIN.l - MARGIN.r);
      this.point(share >= 0 && share <= 1 ? share : null);
    });
    frame.addEventListener("pointerleave", () => this.point(null));
    const figure = element("figure", `card ${key.split("-")[1]}`, card.heading, frame, card.entries);
    figure.id = key;
    return figure;
  }

  point(share) {
    this.pointer = share;
    this.mark();
  }

  fit() {
    this.draw([...this.cards.values()].filter(({ plot }) =>
      plot.clientWidth !== plot.layout?.width || plot.clientHeight !== plot.layout?.height));
  }

  draw(cards = [...this.cards.values()]) {
    if (!this.axis) return;
    this.mark();
    const config = { displayModeBar: false, doubleClick: "autosize", showTips: false };
    // Measured before any is drawn, which spares the browser a layout for each chart.
    const sizes = cards.map((card) => [card, card.plot.clientWidth, card.plot.clientHeight]);
    for (const [card, ...size] of sizes) {
      const chart = cropped(card.chart, ...this.range.map((time) => this.axis.stepOf(time)));
      const isNew = !card.plot.on;
      Plotly.react(card.plot, plotted(chart, this.axis), this.layout(chart, size), config);
      if (isNew) card.plot.on("plotly_relayout", (change) => this.zoomed(change));
    }
    byId("zoom-out").disabled = !this.zoom;
  }

  zoomed(change) {
    const range = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
    this.setZoom(range.every(Number.isFinite) ? range : null);
  }

  layout(chart, [width, height]) {
    const { axis, range } = this;
    const lines = { gridcolor: paint("grid"), zerolinecolor: paint("muted"), fixedrange: true };
    const ticks = axis.ticks(range, (width - MARGIN.l - MARGIN.r) / TICK_WIDTH_PX);
    const ahead = {
      type: "rect", layer: "below", line: { width: 0 }, fillcolor: paint("ahead"),
      x0: axis.at(axis.past_steps), x1: axis.whole[1], yref: "paper", y0: 0, y1: 1,
    };
    return {
      width, height,
      margin: MARGIN,
      showlegend: false,
      hovermode: false,
      paper_bgcolor: "rgba(0, 0, 0, 0)",
      plot_bgcolor: "rgba(0, 0, 0, 0)",
      font: { family: getComputedStyle(this.root).fontFamily, size: 11, color: paint("muted") },
      shapes: axis.past_steps && axis.past_steps < axis.steps ? [ahead] : [],
      xaxis: {
        ...lines, ...ticks, type: "linear", range: [...range], fixedrange: false, zeroline: false,
        tickangle: 0,
      },
      yaxis: { ...lines, nticks: 6, ticklabelstandoff: 4, ...valueScale(chart) },
      yaxis2: {
        ...lines, ...PERCENT, overlaying: "y", side: "right", showgrid: false, zeroline: false,
        ticktext: ["0%", "50%", "100%"],
      },
    };
  }

  // Moves the "now" line and the cursor, and reads the legends at the one or the other.
  mark() {
    if (!this.axis) return;
    const { axis, range: [from, to] } = this;
    const pointed = this.pointer === null ? null : from + this.pointer * (to - from);
    const usual = this.now === null ? from : Math.max(this.now, axis.at(axis.past_steps));
    const step = axis.stepOf(pointed ?? usual);
    const place = (line, time) => {
      line.hidden = time === null || time < from || time > to;
      const share = (time - from) / (to - from);
      line.style.left = `calc(${MARGIN.l}px + ${share} * (100% - ${MARGIN.l + MARGIN.r}px))`;
    };
    for (const card of this.cards.values()) {
      place(card.now, this.now);
      place(card.cursor, pointed);
      card.legend.show(step);
    }
    byId("readout").replaceChildren(
      step < axis.past_steps ? "Legends show " : "Legends show the plan for ",
      element("b", "", axis.interval(step)),
      element("span", "", "Point to read, drag to zoom."));
  }
}

function valueScale(chart) {
  if (chart.traces.every((trace) => trace.percent)) return { ...PERCENT };
  // A series that hardly moves must not fill its chart with rounding noise.
  const values = chart.traces.filter((trace) => !trace.percent)
    .flatMap((trace) => [trace.values, trace.lower ?? []].flat()).filter((value) => value !== null);
  const [low, high] = [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b), values[0]));
  const least = Math.max(0.004 * Math.abs(high), 0.001);
  const isStacked = chart.traces.some((trace) => trace.role === "supply");
  return !isStacked && high - low < least ? { range: [low - least, high + least] } : { autorange: true };
}
