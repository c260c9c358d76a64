// Survival curves with their bands, drawn as SVG at the size that the page gives them.
"use strict";

const MARGIN = { left: 46, right: 14, top: 12, bottom: 44 };
// In pixels: the room that a label of the time axis needs.
const TICK_ROOM = 72;

function shape(parent, name, attributes, text = "") {
  const node = document.createElementNS(parent.namespaceURI, name);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.textContent = text;
  parent.append(node);
}

function roundTicks(low, high, most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = power * [1, 2, 5, 10].find((size) => (high - low) / (size * power) <= most);
  const first = Math.ceil(low / step);
  return range(Math.floor(high / step + 1e-9) - first + 1).map((k) => (first + k) * step);
}

// Each curve has the name of its set, and points with a time, a value and two limits.
function drawChart(svg, curves, timeLabel, writeTime) {
  const width = svg.parentElement.clientWidth;
  const height = clip(0.56 * width, 230, 340);
  const times = curves.flatMap(({ points }) => points.map((point) => point.time));
  const [low, high] = [Math.min(...times), Math.max(...times)];
  const x = (time) => MARGIN.left + ((time - low) / (high - low)) * (width - MARGIN.left - MARGIN.right);
  const y = (chance) => MARGIN.top + (1 - chance) * (height - MARGIN.top - MARGIN.bottom);
  const path = (points, key) => points.map((point) => `${x(point.time)},${y(point[key])}`).join(" ");
  svg.replaceChildren();
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  for (const chance of [0, 0.25, 0.5, 0.75, 1]) {
    shape(svg, "line", { class: "grid", x1: x(low), x2: x(high), y1: y(chance), y2: y(chance) });
    shape(svg, "text", { x: x(low) - 8, y: y(chance) + 4, "text-anchor": "end" }, `${100 * chance}%`);
  }
  for (const time of roundTicks(low, high, width / TICK_ROOM)) {
    shape(svg, "line", { class: "grid", x1: x(time), x2: x(time), y1: y(0), y2: y(0) + 5 });
    shape(svg, "text", { x: x(time), y: y(0) + 19, "text-anchor": "middle" }, writeTime(time));
  }
  shape(svg, "text", { x: (x(low) + x(high)) / 2, y: height - 5, "text-anchor": "middle" }, timeLabel);
  for (const { set, points } of curves) {
    const band = `${path(points, "upper")} ${path([...points].reverse(), "lower")}`;
    shape(svg, "polygon", { class: `band set-${set}`, points: band });
    shape(svg, "polyline", { class: `curve set-${set}`, points: path(points, "value") });
  }
}
