// From a plot's lines to plotly's traces, for the part of the axis that is in view.

const STYLES = {
  reading: { color: "#24405e", width: 1.6 },
  expected: { color: "#e8702a", width: 1.6 },
  sibling: { color: "#aab4c0", width: 1 },
  band: { fill: "rgba(18, 144, 142, 0.18)" },
  shade: { fill: "rgba(200, 37, 44, 0.09)" },
  bound: { color: "#12908e", width: 1.3, dash: "dash" },
  range: { color: "#12908e", width: 1, dash: "dot" },
  began: { color: "#1c2733", width: 1, dash: "dot" },
  settled: { color: "#7b52ae", width: 1, dash: "dot" },
  red: { color: "#c8252c", width: 1.3, dash: "dash" },
  yellow: { color: "#d9a400", width: 1.3, dash: "dash" },
  passed: { color: "#c8252c", width: 2 },
  point: { color: "#c8252c", fill: "#c8252c" },
};
const CELL_COLOURS = ["#24405e", "#e8702a", "#12908e", "#7b52ae", "#d9a400", "#3f8fd9", "#8c564b", "#d6609f", "#5a9e32", "#8793a1"];
const GAP_PIXELS = 4; // A narrower hole would only fray the line.
const DOTTED_POINTS = 120; // With so few points in view, each gets a dot.
const SIBLING_COLUMNS = 10000; // A large pack's cells share this many columns of pixels.

// Plotly reads some HTML in any text, and takes these entities for the plain characters.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const shortened = (text, most) => plain(text.length > most ? `${text.slice(0, most - 1)}…` : text);

// Dates go to plotly as text, since it would move a number into the reader's own time zone.
function toAxis(x, stream) {
  if (x === null || stream.axis !== "date") return x;
  const tenths = Math.round(10 * x);
  const whole = Math.floor(tenths / 10);
  return new Date(whole).toISOString().slice(0, -1).replace("T", " ") + (tenths - 10 * whole);
}

function fromAxis(value, stream) {
  if (stream.axis !== "date") return Number(value);
  const [year, month = 1, day = 1, hour = 0, minute = 0, second = 0] = value.split(/[- :]/).map(Number);
  return Date.UTC(year, month - 1, day, hour, minute) + 1000 * second;
}

// The unbroken pieces of a line. Each is a list of columns of pixels, with their extreme values.
function piecesOf(line, view, columns = view.pixels) {
  const { begins, ends, start, stop } = bucketsIn(line.series, view);
  const least = reader(line.series, line.track, "least");
  const most = reader(line.series, line.upper ?? line.track, "most");
  const [pixel, width] = [view.pixels, columns].map((count) => (view.range[1] - view.range[0]) / count);
  const pieces = [];
  let column = null;
  let hasHole = false;
  for (let at = start; at < stop; at++) {
    const [low, high] = [least(at), most(at)];
    if (Number.isNaN(low)) {
      hasHole = true;
      continue;
    }
    const gap = column ? begins[at] - column.end : Infinity;
    const isBroken = gap > GAP_PIXELS * pixel && (hasHole || gap > view.stream.gap);
    if (isBroken) pieces.push([]);
    if (isBroken || ends[at] - column.begin >= width) {
      column = { begin: begins[at], end: ends[at], low, high };
      pieces.at(-1).push(column);
    } else {
      Object.assign(column, { end: ends[at], low: Math.min(column.low, low), high: Math.max(column.high, high) });
    }
    hasHole = false;
  }
  return pieces;
}

// Each column's extremes as [x, y], in the order that makes the shorter line.
function pointsOf(piece) {
  const points = [];
  for (const { begin, end, low, high } of piece) {
    const [first, second] = points.at(-1)?.[1] > (low + high) / 2 ? [high, low] : [low, high];
    points.push([begin, first]);
    if (begin !== end || low !== high) points.push([end, second]);
  }
  return points;
}

// Lists of points as one trace's coordinates, with a break after each list.
function joined(lists, view) {
  const points = lists.flatMap((list) => [...list, [null, null]]);
  return { x: points.map(([x]) => toAxis(x, view.stream)), y: points.map(([, y]) => y) };
}

const styleOf = (line, plot) => (line.style === "cell" ? { color: CELL_COLOURS[plot.lines.indexOf(line)], width: 1.3 } : STYLES[line.style]);
const pixelOf = (view) => (view.range[1] - view.range[0]) / view.pixels;

// The line, and dots where it has few points or a piece is too short to show as a line.
function lineTraces(pieces, line, plot, view) {
  const style = styleOf(line, plot);
  const trace = { ...joined(pieces.map(pointsOf), view), name: line.name, mode: "lines", line: { ...style, simplify: false } };
  if (plot.words.length) {
    const text = trace.y.map((value) => plain(plot.words[Math.round(value)] ?? "a new word"));
    Object.assign(trace, { text, hoverinfo: "x+text", line: { ...trace.line, shape: "hv" } });
  }
  const isSparse = trace.x.length <= DOTTED_POINTS;
  const dotted = pieces.filter((piece) => isSparse || piece.at(-1).end - piece[0].begin < 2 * pixelOf(view));
  const dots = { ...joined(dotted.map(pointsOf), view), mode: "markers", marker: { color: style.color, size: 3.5 }, hoverinfo: "skip" };
  return [trace, dots];
}

// All siblings are one trace, and a lone point is a dash, since a pack may have over a hundred.
function siblingTrace(pieces, name, view) {
  const dash = ([x, y]) => [[x - pixelOf(view), y], [x + pixelOf(view), y]];
  const lists = pieces.map(pointsOf).map((points) => (points.length > 1 ? points : dash(points[0])));
  return { ...joined(lists, view), name, mode: "lines", line: STYLES.sibling, hoverinfo: "skip" };
}

function filled(outlines, style, view) {
  return {
    ...joined(outlines.map((outline) => [...outline, outline[0]]), view),
    mode: "lines",
    fill: "toself",
    fillcolor: style.fill,
    line: { color: style.fill, width: 1, simplify: false }, // The edge shows what is narrower than a pixel.
    hoverinfo: "skip",
  };
}

function bandTrace(pieces, line, view) {
  const edge = (piece, side) => piece.flatMap((each) => [[each.begin, each[side]], [each.end, each[side]]]);
  const outlines = pieces.map((piece) => [...edge(piece, "high"), ...edge(piece, "low").reverse()]);
  return { ...filled(outlines, STYLES.band, view), name: line.name };
}

// Stretches of the axis that are in view, with those that touch joined.
function shadeTrace(spans, [bottom, top], view, style = STYLES.shade) {
  const [from, to] = view.range;
  const merged = [];
  for (const [begin, end] of spans.toSorted((a, b) => a[0] - b[0])) {
    if (end < from || begin > to) continue;
    const last = merged.at(-1);
    if (last && begin - last[1] < (to - from) / 2000) last[1] = Math.max(last[1], Math.min(end, to));
    else merged.push([Math.max(begin, from), Math.min(end, to)]);
  }
  return filled(merged.map(([a, b]) => [[a, bottom], [a, top], [b, top], [b, bottom]]), style, view);
}

// A ribbon for each line, in which a column of pixels has the colour of its gravest state.
function stateTraces(plot, view) {
  const shown = new Set();
  const traces = plot.lines.flatMap((line, lane) => {
    const columns = piecesOf(line, view).flat();
    const states = [...new Set(columns.map((each) => each.high))].sort((a, b) => a - b);
    const ribbons = states.map((state) => {
      shown.add(state);
      const spans = columns.filter((each) => each.high === state).map((each) => [each.begin, each.end]);
      return shadeTrace(spans, [lane - 0.4, lane + 0.4], view, { fill: plot.colours[state] });
    });
    const hover = {
      name: line.name,
      x: columns.map((each) => toAxis(each.begin, view.stream)),
      y: columns.map(() => lane),
      text: columns.map((each) => `${line.name}: ${shortened(plot.words[each.high], 70)}`),
      mode: "lines",
      line: { width: 0 },
      hoverinfo: "x+text",
    };
    return [...ribbons, hover];
  });
  const legend = [...shown].sort((a, b) => a - b).map((state) => [plot.words[state], { fill: plot.colours[state] }]);
  return { traces, legend };
}

// The least and the greatest of a line's values in view. Glitches beyond `reach` do not count.
function extremes(pieces, [from, to], reach) {
  const values = pieces.flat().filter((each) => each.end >= from && each.begin <= to).flatMap((each) => [each.low, each.high]);
  const usual = reach ? values.filter((value) => value >= reach[0] && value <= reach[1]) : [];
  const counted = usual.length ? usual : values;
  return counted.length ? [Math.min(...counted), Math.max(...counted)] : [];
}

// The axis fits the typical sibling, so that another's fault does not flatten this one's.
function typical(ranges) {
  const middle = (side) => ranges.map((each) => each[side]).sort((a, b) => a - b)[ranges.length >> 1];
  return ranges.length ? [middle(0), middle(1)] : [];
}

function signalTraces(plot, view) {
  const siblings = plot.lines.filter((line) => line.style === "sibling");
  const theirs = siblings.map((line) => piecesOf(line, view, Math.min(view.pixels, SIBLING_COLUMNS / siblings.length)));
  const ranges = theirs.map((pieces) => extremes(pieces, view.range, plot.reach)).filter((range) => range.length);
  const values = siblings.length === plot.lines.length ? ranges.flat() : typical(ranges);
  const traces = siblings.length ? [siblingTrace(theirs.flat(), siblings[0].name, view)] : [];
  for (const line of plot.lines.filter((each) => each.style !== "sibling")) {
    const pieces = piecesOf(line, view);
    values.push(...extremes(pieces, view.range, plot.reach));
    if (line.style === "band") traces.unshift(bandTrace(pieces, line, view));
    else traces.push(...lineTraces(pieces, line, plot, view));
  }
  return { traces, values, legend: plot.lines.toReversed().map((line) => [line.name, styleOf(line, plot)]) };
}
