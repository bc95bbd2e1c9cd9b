// Keeps the operator's page up to date, and says so loudly when it cannot.
"use strict";

const POLL_MS = 1500;
const STATUS_TIMEOUT_MS = 5000;
const CYCLE_TIMEOUT_MS = 20000;
const AROUND_NOW_STEPS = [-12, 24];
const STALL_GRACE_S = 30;

const board = new Board(byId("board"));
let cycle = { tiles: [], alerts: [], binding: [] };
let heardAt = null;
let clock = { now_s: null, movedAt: 0 };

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
  document.title = [title, byId("site").textContent, "ies-dispatch"].filter(Boolean).join(" · ");
}

// A daemon that takes its time from the broker cannot tell by itself that the ticks have stopped.
function stateOf(status) {
  if (status.now_s !== clock.now_s) clock = { now_s: status.now_s, movedAt: performance.now() };
  const still = secondsSince(clock.movedAt);
  if (status.state.level === "alarm" || still <= status.interval_s + STALL_GRACE_S) return status.state;
  return { title: "Clock stopped", detail: `The daemon's time has stood for ${still} s`, level: "alarm" };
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
  showState(stateOf(status));
  showTiles([...cycle.tiles, ...status.tiles]);
  const hasPlan = cycle.tiles.length > 0;
  showItems("alerts", [...status.alerts, ...cycle.alerts],
    hasPlan ? "The plan keeps every limit." : "There is no plan yet.");
  showItems("binding", cycle.binding,
    hasPlan ? "No network limit shapes this plan." : "There is no plan yet.");
  showCounts(status.counts);
  showItems("tags", status.tags);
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
    if (status.revision !== cycle.revision) {
      const next = await get("cycle.json", CYCLE_TIMEOUT_MS);
      board.now = status.now_s;
      board.show(next.board);
      showGrid("grid", next.grid);
      cycle = next;
    }
    showStatus(status);
    document.body.classList.remove("outdated");
  } catch (error) {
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
