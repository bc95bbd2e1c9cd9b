// Tiles, lists and tables. Text only ever enters the document as text nodes.
"use strict";

const byId = (id) => document.getElementById(id);

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

// Leaves an unchanged panel alone, so that a selection in it survives the next poll.
function fill(parent, children) {
  const isSame = children.length === parent.childNodes.length
    && children.every((child, at) => child.isEqualNode(parent.childNodes[at]));
  if (!isSame) parent.replaceChildren(...children);
}

function showTiles(tiles) {
  fill(byId("tiles"), tiles.map((tile) =>
    element("div", tile.level, element("dt", "", tile.label), element("dd", "", tile.value))));
}

function showItems(id, items, otherwise) {
  const urgency = (item) => ["alarm", "warning"].concat(item.level).indexOf(item.level);
  const rows = [...items].sort((a, b) => urgency(a) - urgency(b)).map((item) => {
    const badge = item.badge ? [element("mark", "", item.badge)] : [];
    return element("li", item.level,
      element("strong", "", ...badge, item.title), element("span", "", item.detail));
  });
  // The count tells of trouble that is scrolled out of sight.
  const troubles = items.filter((item) => urgency(item) < 2).length;
  byId(id).parentNode.querySelector("h2").dataset.count = troubles || "";
  fill(byId(id), rows.length || !otherwise ? rows : [element("li", "empty", otherwise)]);
}

function showGrid(id, grid) {
  byId(id).hidden = !grid;
  if (!grid) return;
  const isFigure = grid.header.map((_, at) =>
    at > 0 && grid.rows.every((cells) => /^[-+–\d]/.test(cells[at])));
  const row = (tag, cells) => element("tr", "",
    ...cells.map((text, at) => element(tag, isFigure[at] ? "figure" : "", text)));
  fill(byId(id), [
    element("h2", "", grid.title),
    element("table", "",
      element("thead", "", row("th", grid.header)),
      element("tbody", "", ...grid.rows.map((cells) => row("td", cells)))),
  ]);
}
