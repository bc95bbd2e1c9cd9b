// The first screen: the alarms, and each setpoint with its measurement and its reason.
"use strict";

const ROWS_IN_VIEW = 12;

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function showAlarms(id, rows, otherwise) {
  const entries = rows.map((row) => element("li", row.level,
    element("time", "", row.time),
    element("strong", "", row.title),
    element("b", "", row.figures),
    element("span", "", row.detail)));
  fill(byId(id), entries.length ? entries : [element("li", "empty", otherwise)]);
}

// A setpoint's course through the plan, between the ends of its range.
function course({ course: shares, zero }) {
  if (!shares) return "";
  const steps = shares.map((share, step) => `V${(1 - share).toFixed(2)}H${step + 1}`);
  const frame = { viewBox: `0 0 ${shares.length} 1`, preserveAspectRatio: "none" };
  return shape("svg", frame, shape("path", { d: `M0,${1 - zero}${steps.join("")}V${1 - zero}` }));
}

function tableRow(className, role, cells) {
  const row = element("div", className, ...Object.entries(cells).map(([name, content]) => {
    const cell = element("div", name, ...[content].flat());
    cell.role = role;
    return cell;
  }));
  row.role = "row";
  return row;
}

function commandRow(command, measured) {
  const unit = () => element("small", "", ` ${command.unit}`);
  const row = tableRow(`command ${measured.level}`, "cell", {
    who: [element("strong", "", command.key), " ", element("small", "", command.kind)],
    setpoint: command.setpoint ? [element("b", "", command.setpoint), unit()] : "none",
    measured: /\d/.test(measured.title) ? [element("b", "", measured.title), unit()] : measured.title,
    move: command.move && element("mark", "", command.move),
    course: course(command),
    why: command.reason || "No plan: it is left to its own controller",
  });
  row.dataset.key = command.key;
  return row;
}

function showCommands({ rows, interval, switches }, status) {
  const { force } = status;
  byId("interval").textContent = interval;
  byId("force").hidden = !force;
  byId("force").textContent = force?.title ?? "";
  byId("force").className = force?.level ?? "";
  byId("setpoints").classList.toggle("void", force?.level === "alarm");

  byId("switches").hidden = !switches;
  const coming = switches?.length ? switches : ["none in this plan"];
  fill(byId("switches"), [
    element("small", "", "Starts and stops"), ...coming.map((text) => element("span", "", text)),
  ]);

  // Rows keep their places while all are in view. Otherwise what needs a look comes first.
  const measured = (command) => status.measured[command.key] ?? { title: "–", level: "info" };
  const urgency = (command) => ({ alarm: 0, warning: 1 })[measured(command).level] ?? (command.move ? 2 : 3);
  const isLong = rows.length > ROWS_IN_VIEW;
  const ordered = isLong ? [...rows].sort((a, b) => urgency(a) - urgency(b)) : rows;
  const head = tableRow("heading", "columnheader", {
    who: isLong ? `${rows.length} units, urgent first` : "Unit",
    setpoint: "Setpoint", measured: "Measured", move: "Large move", course: "Plan", why: "Why",
  });
  fill(byId("commands"), [head, ...ordered.map((command) => commandRow(command, measured(command)))]);
}
