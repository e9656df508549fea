// Drawing one plot, and the chart of all events.

const CONFIG = { displayModeBar: false, doubleClick: false, showTips: false };
const PLOT_HEIGHTS = { first: 230, other: 180, lane: 20, ribbon: 26 };
const NAMED_LANES = 200; // More lines are squeezed into the same height, and are named only on hover.
const MARGIN = { l: 72, r: 12, t: 6, b: 52 };
// On a touch screen, a drag must scroll the page. The buttons zoom there.
const DRAG = matchMedia("(pointer: coarse)").matches ? false : "zoom";

function layoutFor(view, width, height, yaxis) {
  return {
    width,
    height,
    margin: MARGIN,
    font: { family: "system-ui, sans-serif", size: 11, color: "#55616e" },
    showlegend: false,
    dragmode: DRAG,
    hovermode: "x unified",
    hoverlabel: { namelength: -1 },
    xaxis: {
      type: view.stream.axis === "date" ? "date" : "linear",
      range: view.range.map((x) => toAxis(x, view.stream)),
      title: { text: view.stream.axisTitle, standoff: 4, font: { size: 11 } },
      exponentformat: "none",
      tickangle: 0,
      nticks: Math.max(Math.floor(width / 110), 3),
      gridcolor: "#eef1f5",
      zeroline: false,
    },
    yaxis: { fixedrange: true, gridcolor: "#eef1f5", zeroline: false, hoverformat: ".6~g", exponentformat: "e", ...yaxis },
  };
}

const namedTicks = (names, most) => ({ tickvals: [...names.keys()], ticktext: names.map((name) => shortened(name, most)) });

// To a few digits, or to as many more as keep different values apart.
function rounded(values, more = 0) {
  const shown = values.map((value) => Number(value.toPrecision((Math.abs(value) < 1 ? 3 : 5) + more)));
  return new Set(shown).size < new Set(values).size ? rounded(values, more + 1) : shown;
}

function padded(values) {
  const [low, high] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 1];
  const room = 0.08 * (high - low) || 0.05 * Math.abs(high) || 1;
  return [low - room, high + room];
}

// A range with a little room at each end, so that it is never empty.
function widened([from, to], stream) {
  const room = 0.01 * (to - from) || stream.step || 1;
  return [from - room, to + room];
}

function levelTrace(level, span, view) {
  const isPoint = level.style === "point";
  const x = (isPoint ? span.slice(0, 1) : span).map((each) => toAxis(each, view.stream));
  const { color, width, dash } = STYLES[level.style];
  const look = isPoint ? { mode: "markers", marker: { color, size: 9 } } : { mode: "lines", line: { color, width, dash }, hoverinfo: "skip" };
  return { x, y: x.map(() => level.value), name: level.name, ...look };
}

// A plot of signals, with its levels, the entry's own level, and its lane's events shaded.
function signalPlot(key, view) {
  const plot = report.plots[key];
  const { traces, values, legend } = signalTraces(plot, view);
  const addLevel = (level, span) => {
    traces.push(levelTrace(level, span, view));
    const alike = plot.levels.includes(level) ? plot.levels.filter((each) => each.name === level.name) : [level];
    legend.push([`${level.name}: ${rounded(alike.map((each) => each.value)).join(" and ")}`, STYLES[level.style]]);
  };
  for (const level of plot.levels) addLevel(level, view.range);
  // A limit or a range may be far out, so it does not stretch the axis unless it has been passed.
  values.push(...plot.levels.filter((level) => level.style === "bound").map((level) => level.value));
  const own = view.entry.levels[key];
  const span = view.entry.timing.levelSpan ?? view.entry.timing.span;
  if (own && span[0] <= view.range[1] && span[1] >= view.range[0]) {
    addLevel(own, span);
    if (Math.abs(own.value) < 1e30) values.push(own.value);
  }
  const range = padded(values);
  const events = report.entries.filter((each) => each.lane !== null && each.lane === plot.lane && each.stream === view.streamIndex);
  const shade = shadeTrace(events.map((each) => each.timing.span), range, view);
  if (shade.x.length) legend.push([report.shading, STYLES.shade]);
  return { traces: [shade, ...traces], legend, yaxis: { range, ...(plot.words.length ? namedTicks(plot.words, 9) : {}) } };
}

function statePlot(key, view) {
  const names = report.plots[key].lines.map((line) => line.name);
  const yaxis = { range: [names.length - 0.5, -0.5], showgrid: false, ...namedTicks(names, 12) };
  return { ...stateTraces(report.plots[key], view), yaxis, height: MARGIN.t + MARGIN.b + PLOT_HEIGHTS.ribbon * names.length };
}

function legendItem([name, style]) {
  const swatch = make("span", { className: style.fill ? "swatch" : "swatch stroke" });
  if (style.fill) swatch.style.background = style.fill;
  else swatch.style.borderTop = `2px ${{ dash: "dashed", dot: "dotted" }[style.dash] ?? "solid"} ${style.color}`;
  return make("span", {}, swatch, name);
}

function newFigure(key) {
  const { title, note } = report.plots[key];
  const parts = [make("h3", {}, title), note && make("p", {}, note), make("div", { className: "legend" })];
  const figure = make("figure", {}, make("figcaption", {}, ...parts), make("div", { className: "plot" }));
  figure.dataset.key = key;
  return figure;
}

// `onZoom` gets the range that the reader has dragged out, or nothing after a double click.
async function drawFigure(figure, view, onZoom) {
  const key = figure.dataset.key;
  const [area, legend] = [".plot", ".legend"].map((query) => figure.querySelector(query));
  const main = report.plots[key].lines.at(-1);
  const { start, stop } = bucketsIn(main.series, view);
  area.hidden = start >= stop;
  if (area.hidden) return legend.replaceChildren("This was left out to keep the page small. See the notes.");
  const drawn = (main.style === "states" ? statePlot : signalPlot)(key, view);
  const height = drawn.height ?? (figure.previousSibling ? PLOT_HEIGHTS.other : PLOT_HEIGHTS.first);
  const layout = layoutFor(view, figure.clientWidth, height, drawn.yaxis);
  if (main.style === "states") layout.hoverdistance = -1; // A window may be wide.
  const moments = Object.entries({ began: view.entry.timing.span?.[0], settled: view.entry.timing.settledAt });
  const inView = moments.filter(([, x]) => x >= view.range[0] && x <= view.range[1]);
  layout.shapes = inView.map(([name, at]) => {
    const x = toAxis(at, view.stream);
    return { type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line: STYLES[name] };
  });
  if (!figure.previousSibling) drawn.legend.push(...inView.map(([name]) => [name, STYLES[name]]));
  legend.replaceChildren(...[...new Map(drawn.legend)].map(legendItem));
  const isNew = !area.data;
  const drawing = Plotly.react(area, drawn.traces, layout, CONFIG);
  if (isNew) {
    area.on("plotly_relayout", (change) => {
      if ("xaxis.range[0]" in change || "xaxis.range[1]" in change) onZoom(area.layout.xaxis.range.map((x) => fromAxis(x, view.stream)));
    });
    area.on("plotly_doubleclick", () => onZoom());
  }
  return drawing;
}

// Every event of one run as a bar, with a line for each channel or module that has any.
async function drawChart(stream, onChoose) {
  const family = Object.values(report.streams).filter((each) => each.family === stream.family && each.axis === stream.axis);
  const members = new Set(family);
  const events = report.entries.filter((each) => each.lane !== null && members.has(report.streams[each.stream]));
  byId("events").hidden = !events.length;
  if (!events.length) return;
  const [lanes, traces] = [new Map(), new Map()];
  for (const event of events) {
    const place = family.length > 1 || !report.lanes[event.lane] ? report.streams[event.stream].name : "";
    const name = [place, report.lanes[event.lane]].filter(Boolean).join(": ");
    if (!lanes.has(name)) lanes.set(name, lanes.size);
    if (!traces.has(event.colour)) {
      const marker = { color: event.colour, line: { color: event.colour, width: 1.5 } };
      const lists = { base: [], x: [], y: [], hovertext: [], customdata: [] };
      traces.set(event.colour, { type: "bar", orientation: "h", width: 0.6, hoverinfo: "text", marker, ...lists });
    }
    const trace = traces.get(event.colour);
    const [begin, end] = event.timing.span;
    trace.base.push(toAxis(begin, stream));
    trace.x.push(Math.max(end - begin, stream.step));
    trace.y.push(lanes.get(name));
    trace.hovertext.push([place, `${event.title} ${event.tag}`, `from ${event.timing.start}`].filter(Boolean).map((text) => shortened(text, 70)).join("<br>"));
    trace.customdata.push(event.id);
  }
  const area = byId("chart");
  const range = widened([0, 1].map((side) => (side ? Math.max : Math.min)(...family.map((each) => each.span[side]))), stream);
  const height = MARGIN.t + MARGIN.b + PLOT_HEIGHTS.lane * Math.min(lanes.size + 1, NAMED_LANES);
  const names = lanes.size <= NAMED_LANES ? [...lanes.keys()] : [];
  const yaxis = { range: [lanes.size - 0.4, -0.6], automargin: true, ...namedTicks(names, area.clientWidth < 600 ? 20 : 40) };
  const layout = layoutFor({ stream, range }, area.clientWidth, height, yaxis);
  Object.assign(layout, { hovermode: "closest", barmode: "overlay" });
  layout.xaxis.nticks = Math.max(layout.xaxis.nticks - 1, 2);
  await Plotly.newPlot(area, [...traces.values()], layout, { ...CONFIG, doubleClick: "reset" });
  area.on("plotly_click", ({ points }) => onChoose(points[0].customdata));
}
