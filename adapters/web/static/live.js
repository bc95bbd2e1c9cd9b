// Keeps the operator's page up to date, and says so loudly when it cannot.
"use strict";

const POLL_MS = 1500;
const STATUS_TIMEOUT_MS = 5000;
const CYCLE_TIMEOUT_MS = 20000;
const AROUND_NOW_STEPS = [-12, 24];

const board = new Board(byId("board"));
const diagrams = new Diagrams();
let cycle = {};
let drawnRevision = null;
let heardAt = null;

async function get(name, timeout) {
  const response = await fetch(`page/${name}`, { signal: AbortSignal.timeout(timeout) });
  if (!response.ok) throw new Error(`${name} answers ${response.status}`);
  return response.json();
}

function secondsSince(moment) {
  return Math.round((performance.now() - moment) / 1000);
}

function showState({ title, detail, level }) {
  byId("state").className = level;
  fill(byId("state"), [element("strong", "", title), element("span", "", detail)]);
  document.body.classList.toggle("alarmed", level === "alarm");
  document.body.classList.toggle("warned", level === "warning");
  document.title = [title, byId("site").textContent, "ies-dispatch"].filter(Boolean).join(" · ");
}

function showCounts(counts) {
  const kinds = Object.keys(counts).filter((kind) => counts[kind]);
  const bar = kinds.map((kind) => {
    const part = element("i", kind);
    part.style.flexGrow = counts[kind];
    return part;
  });
  const words = kinds.map((kind) => element("span", "",
    element("i", kind), `${counts[kind].toLocaleString("en")} ${kind === "missing" ? "not measured" : kind}`));
  fill(byId("counts"), [element("div", "bar", ...bar), ...words]);
}

function showStatus(status) {
  for (const id of ["site", "time", "date"]) byId(id).textContent = status[id];
  showState(status.state);
  showTiles(cycle.tiles);
  showAlarms("alarms", status.alarms, "None.");
  byId("trouble").querySelector("h2").dataset.count = status.alarms.length || "";
  showAlarms("history", status.history, "None since the first cycle.");
  showCommands(cycle.commands, status);
  diagrams.showReadings(status);
  const hasPlan = cycle.tiles.length > 0;
  showItems("notes", [...status.orders, ...cycle.notes], "None.");
  showItems("binding", cycle.binding,
    hasPlan ? "No network limit shapes this plan." : "There is no plan.");
  showCounts(status.counts);
  showItems("tags", status.tags);
  byId("tags").parentNode.querySelector("h2").dataset.count = ""; // The bar gives the counts.
  board.setNow(status.now_s);
}

function showOutdated(title, detail) {
  showState({ title, detail, level: "alarm" });
  document.body.classList.add("outdated");
}

async function refresh() {
  let status;
  try {
    status = await get("status.json", STATUS_TIMEOUT_MS);
  } catch {
    const since = heardAt === null ? "" : ` for ${secondsSince(heardAt)} s`;
    showOutdated("Daemon unreachable", `No answer${since}. All that is shown is old`);
    return;
  }
  heardAt = performance.now();
  try {
    if (status.revision !== cycle.revision) cycle = await get("cycle.json", CYCLE_TIMEOUT_MS);
    showStatus(status);
    // The answers come first, and what is slow to draw follows.
    if (cycle.revision !== drawnRevision) {
      diagrams.show(await get("diagrams.json", CYCLE_TIMEOUT_MS));
      board.show(cycle.board);
      drawnRevision = cycle.revision;
    }
    document.body.classList.remove("outdated");
  } catch (error) {
    showAlarms("alarms", status.alarms, "None.");
    showOutdated("Page out of date", `${status.state.title}, but not drawn: ${error.message}`);
  }
}

async function poll() {
  await refresh();
  setTimeout(poll, POLL_MS);
}

byId("zoom-now").addEventListener("click", () =>
  board.setZoom(() => AROUND_NOW_STEPS.map((steps) => board.now + steps * board.axis.step_s)));
poll();
