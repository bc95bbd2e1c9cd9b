// Shows the content that a report carries inside itself.
"use strict";

const content = JSON.parse(byId("content").textContent);
const board = new Board(byId("board"));

function showRun(chosen) {
  board.show(chosen.board);
  if (content.runs.length === 1) return;
  byId("runs").replaceChildren(...content.runs.map((run) => {
    const button = element("button", "", run.name);
    button.setAttribute("aria-pressed", run === chosen);
    button.addEventListener("click", () => showRun(run));
    return button;
  }));
}

function showVerdict(verdict) {
  const lines = (texts, className) => texts.map((text) => element("p", className, text));
  const card = byId("verdict");
  card.hidden = false;
  card.classList.add(verdict.level);
  card.append(element("h2", "", verdict.headline), ...lines(verdict.breaches, "breach"),
    ...lines(verdict.comparisons, ""), ...lines(verdict.notes, "note"));
}

document.title = `${content.subject} · ${content.site}`;
byId("site").textContent = content.site;
byId("subject").textContent = content.subject;
showTiles(content.tiles);
if (content.binding) {
  showItems("alerts", content.alerts, "The plan keeps every limit.");
  showItems("binding", content.binding, "No network limit shapes this plan.");
} else {
  document.querySelector("aside").remove();
}
if (content.verdict) showVerdict(content.verdict);
showGrid("comparison", content.comparison);
showGrid("grid", content.grid);
showRun(content.runs[0]);
