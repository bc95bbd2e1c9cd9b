// From a chart's traces to Plotly's, and to a legend.
// Plotly reads markup and templates in any text, so it is given numbers and never a name.
"use strict";

const SHADES = [0, 0.38, -0.3, 0.62, -0.52];

// A colour of the style sheet, made lighter or darker by its shade.
function paint(name, shade = 0, opacity = 1) {
  const style = getComputedStyle(document.documentElement);
  const hex = (style.getPropertyValue(`--${name}`) || style.getPropertyValue("--muted")).trim();
  const mix = SHADES[shade % SHADES.length];
  const channels = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16))
    .map((value) => Math.round(value + mix * (mix > 0 ? 255 - value : value)));
  return `rgba(${channels}, ${opacity})`;
}

function points(axis, values, shape) {
  if (shape === "held") {
    return {
      x: values.flatMap((_, step) => [axis.at(step), axis.at(step + 1)]),
      y: values.flatMap((value) => [value, value]),
    };
  }
  const within = shape === "ends" ? 1 : 0.5;
  return {
    x: [axis.whole[0], ...values.map((_, step) => axis.at(step + within)), axis.whole[1]],
    y: [values[0], ...values, values.at(-1)],
  };
}

// The area between two series as closed outlines, one for each stretch in which both are known.
function area(axis, lower, upper, shape) {
  const [below, above] = [lower, upper].map((values) => points(axis, values, shape));
  const outline = { x: [], y: [] };
  let stretch = [];
  for (let at = 0; at <= above.y.length; at++) {
    if (above.y[at] != null) {
      stretch.push(at);
    } else if (stretch.length) {
      const back = [...stretch].reverse();
      outline.x = outline.x.concat([...stretch, ...back].map((n) => above.x[n]), null);
      outline.y = outline.y.concat(stretch.map((n) => above.y[n]), back.map((n) => below.y[n]), null);
      stretch = [];
    }
  }
  return { ...outline, fill: "toself", line: { width: 0 } };
}

// The chart without what lies outside these steps, so that its scale fits what is in view.
function cropped(chart, first, last) {
  const crop = (values) =>
    values?.map((value, step) => (step >= first - 1 && step <= last + 1 ? value : null));
  const traces = chart.traces.map((trace) => (trace.role === "limit" ? trace
    : { ...trace, values: crop(trace.values), lower: crop(trace.lower) }));
  return { ...chart, traces };
}

function plotted(chart, axis) {
  const stacks = { up: Array(axis.steps).fill(0), down: Array(axis.steps).fill(0) };
  return chart.traces.map((trace) => {
    const colour = (opacity) => paint(trace.colour, trace.shade, opacity);
    const yaxis = trace.role === "line" && trace.percent && chart.unit !== "%" ? "y2" : "y";
    const common = { type: "scatter", mode: "lines", hoverinfo: "skip", yaxis };
    const line = (width, dash) => ({ ...common, line: { color: colour(), width, dash } });
    switch (trace.role) {
      case "limit":
        return { ...line(1.2, "6px,4px"), x: axis.whole, y: [trace.values[0], trace.values[0]] };
      case "line":
        return { ...line(1.6), ...points(axis, trace.values, trace.shape) };
      case "dotted":
        return { ...line(1.2, "2px,2px"), ...points(axis, trace.values, trace.shape) };
      case "band":
        return { ...common, ...area(axis, trace.lower, trace.values, trace.shape), fillcolor: colour(0.3) };
      default: {
        const way = trace.role === "draw" ? "down" : "up";
        const base = stacks[way];
        stacks[way] = base.map((sum, step) => sum + (trace.values[step] ?? 0));
        const top = stacks[way].map((sum, step) => (trace.values[step] === null ? null : sum));
        const fillcolor = colour(trace.role === "unused" ? 0.25 : 0.88);
        return { ...common, ...area(axis, base, top, trace.shape), fillcolor };
      }
    }
  });
}

function formatted(value, decimals) {
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return value.toLocaleString("en", { ...digits, signDisplay: "negative" });
}

// What the traces of one legend entry come to in a step.
function reading(traces, unit, step) {
  const [{ values, lower, percent }] = traces;
  if (values[step] === null) return "–";
  const sum = traces.reduce((total, trace) => total + (trace.readings ?? trace.values)[step], 0);
  const isShare = percent || unit === "%";
  const size = Math.abs(sum);
  const decimals = isShare || size >= 1000 ? 0 : unit === "MPa" ? 3 : size < 10 ? 2 : 1;
  const ends = new Set([lower?.[step] ?? sum, sum].map((value) => formatted(value, decimals)));
  return [...ends].join(" to ") + (isShare ? " %" : "");
}

// One entry for each name, so that a store's charging and discharging read as one signed figure.
// Returns the entries, and a function that makes them show a step's values.
function legend(chart) {
  const groups = new Map();
  for (const trace of chart.traces.filter((each) => each.role !== "limit")) {
    const key = `${trace.colour} ${trace.name}`;
    groups.set(key, [...(groups.get(key) ?? []), trace]);
  }
  const entries = [...groups.values()].map((traces) => {
    const [{ name, role, colour, shade, remark }] = traces;
    const swatch = element("i", role);
    swatch.style.color = paint(colour, shade);
    const label = element("span", "", name);
    const value = element("b", "");
    const after = remark ? [element("small", "", remark)] : [];
    return { node: element("li", "", swatch, label, value, ...after), value, traces };
  });
  return {
    nodes: entries.map((entry) => entry.node),
    show(step) {
      for (const { value, traces } of entries) {
        value.textContent = reading(traces, chart.unit, step);
        // It never shrinks, or the legend would wrap and unwrap under a moving pointer.
        const width = Math.max(0.9 * value.textContent.length, parseFloat(value.style.minWidth) || 3);
        value.style.minWidth = `${width}ch`;
      }
    },
  };
}
