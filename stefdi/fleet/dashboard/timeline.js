// One device's diagnoses, its confirmed states and its readings, on one axis of time.
import { colour, element, moment, named } from "./parts.js";

const TICKS = 5;
const MARGIN = 0.06; // of a plot's height, above and below the readings

function shape(name, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  made.append(...children);
  return made;
}

// Each run of points is one outline, along the highs and back along the lows, so a gap stays a gap.
function outline({ low, high }, y) {
  const runs = [[]];
  low.forEach((value, point) => (value === null ? runs.push([]) : runs.at(-1).push(point)));
  const along = (points, values) => points.map((point) => `${point + 0.5},${y(values[point])}`);
  return runs.filter((run) => run.length).map((run) => `M${[...along(run, high), ...along(run.toReversed(), low)].join("L")}Z`).join("");
}

export function timeline(stretches, { start, step_seconds: step, inputs }, healthy) {
  const points = inputs[0].low.length;
  const x = (time) => (time - Date.parse(start)) / (1000 * step);
  const frame = (label, className, children) =>
    shape("svg", { class: className, viewBox: `0 0 ${points} 100`, preserveAspectRatio: "none", role: "img", "aria-label": label }, ...children);
  const blocks = (column, opacity) => stretches.filter((each) => each[column] !== null).map((each) =>
    shape("rect", { x: x(each.start), width: x(each.end) - x(each.start), height: 100, fill: colour(each[column], healthy), opacity, "shape-rendering": "crispEdges" },
      shape("title", {}, `${moment(each.window_start)}: ${each[column]}`)));
  const strip = (label, column) => [element("div", {}, label), frame(label, "strip", blocks(column, 1))];

  function plot(input) {
    const known = [...input.low, ...input.high].filter((value) => value !== null);
    const [least, most] = [Math.min(...known), Math.max(...known)];
    const y = (value) => (100 * (MARGIN + (1 - 2 * MARGIN) * (most > least ? (most - value) / (most - least) : 0.5))).toFixed(1);
    const range = (known.length ? [most, least] : []).map((value) => element("span", {}, `${Number(value.toPrecision(4))}`));
    return [
      element("div", { className: "name" }, element("span", {}, input.name), element("span", { className: "range" }, ...range)),
      frame(input.name, "plot", [...blocks("diagnosis", 0.14), shape("path", { d: outline(input, y) })]),
    ];
  }

  const isBrief = points * step < 3600;
  const tick = (_, index) => {
    const time = new Date(Date.parse(start) + (1000 * step * points * index) / (TICKS - 1));
    return element("span", {}, moment(time.toISOString()).slice(...(isBrief ? [11, 23] : [5, 16])));
  };
  const shown = new Set(stretches.flatMap((each) => [each.diagnosis, each.confirmed]).filter((name) => name !== null));
  return [
    element("div", {}), element("div", { className: "legend" }, ...[...shown].map((name) => named(name, healthy))),
    ...strip("Confirmed", "confirmed"),
    ...strip("Diagnosis", "diagnosis"),
    ...inputs.flatMap(plot),
    element("div", { className: "zone" }, "UTC"), element("div", { className: "axis" }, ...Array.from({ length: TICKS }, tick)),
  ];
}
