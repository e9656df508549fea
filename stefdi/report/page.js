// The page's state: the chosen entry, which the address holds, and the part of the axis in view.

const PLOTS_AT_ONCE = 6; // More are drawn on request, since each takes a while.
const isNarrow = matchMedia("(max-width: 860px)");
const KEYS = { "+": [0.5, 0], "=": [0.5, 0], "-": [2, 0], ArrowLeft: [1, -0.3], ArrowRight: [1, 0.3] }; // scale, shift

let view = null;
let activeList = null;
let wasClicked = false;
let chartFamily = null;

function noteChoice(list, link) {
  if (lists.includes(list)) activeList = list;
  wasClicked = true;
  // The address does not change for the entry that is already chosen.
  if (link.hash === location.hash) follow();
}

const [standing, ...listings] = report.listings;
byId("standing").append(make("h2", {}, `${standing.title} (${thousands(standing.ids.length)})`));
const standingList = new EntryList(byId("standing"), standing, isNarrow.matches ? 4 : 12, noteChoice);
const tabs = listings.map(({ title, ids }, index) =>
  make("button", { type: "button", role: "tab", id: `tab-${index}`, onclick: () => openTab(index) }, `${title} (${thousands(ids.length)})`),
);
const panes = tabs.map((tab, index) => {
  const pane = make("div", { role: "tabpanel", id: `pane-${index}` });
  pane.setAttribute("aria-labelledby", tab.id);
  tab.setAttribute("aria-controls", pane.id);
  return pane;
});
const tabLists = listings.map((listing, index) => new EntryList(panes[index], listing, isNarrow.matches ? 5 : 10, noteChoice));
const lists = [...tabLists, standingList];

function openTab(index) {
  tabs.forEach((tab, each) => Object.assign(tab, { ariaSelected: each === index, tabIndex: each === index ? 0 : -1 }));
  panes.forEach((pane, each) => (pane.hidden = each !== index));
}

function resolutionOf(figures) {
  const { firsts, lasts, start, stop } = bucketsIn(report.plots[figures[0].dataset.key].lines.at(-1).series, view);
  let widest = 1;
  for (let at = start + 1; at < stop - 1; at++) widest = Math.max(widest, lasts[at] - firsts[at] + 1);
  const thinned = `Here the page holds the least and the greatest of up to ${thousands(widest)} ${report.noun}s at a time.`;
  return [DRAG && "Drag across a plot to zoom, and double-click to go back.", widest > 1 && thinned].filter(Boolean).join(" ");
}

async function draw() {
  const holder = byId("plots");
  const figures = [...holder.children];
  holder.ariaBusy = true;
  view.pixels = Math.max(holder.clientWidth - MARGIN.l - MARGIN.r, 100);
  byId("resolution").textContent = resolutionOf(figures);
  await Promise.all(figures.map((figure) => drawFigure(figure, view, (range) => (range ? zoomTo(range) : zoomToPart("whole")))));
  holder.ariaBusy = false;
}

// The range is moved, if need be, to lie within the run.
function zoomTo([from, to]) {
  const [least, most] = widened(view.stream.span, view.stream);
  const size = Math.min(Math.max(to - from, 2 * view.stream.step, (most - least) * 1e-9), most - least);
  const start = Math.min(Math.max((from + to - size) / 2, least), most - size);
  view.range = [start, start + size];
  return draw();
}

const zoomToPart = (part) => zoomTo(widened(view.entry.timing[part] ?? view.stream.span, view.stream));

function press(key) {
  const [[from, to], [scale, shift]] = [view.range, KEYS[key]];
  const middle = (from + to) / 2 + shift * (to - from);
  zoomTo([middle - (scale * (to - from)) / 2, middle + (scale * (to - from)) / 2]);
}

function addFigures() {
  const [holder, keys] = [byId("plots"), report.views[view.entry.plots]];
  holder.append(...keys.slice(holder.children.length, holder.children.length + PLOTS_AT_ONCE).map(newFigure));
  const left = keys.length - holder.children.length;
  Object.assign(byId("more-plots"), { hidden: !left, textContent: `Show more plots (${left} left)` });
}

function describe(entry) {
  const { lasted, settled, start } = entry.timing;
  const number = entry.id.replace("-", " ");
  const when = [...whenOf(entry), lasted && ` (${lasted}).`, ...(settled ? [" Its alarm settled at ", time(settled), ", when the monitor took the new level as a working baseline."] : [])];
  byId("chosen").replaceChildren(start ? `${number[0].toUpperCase()}${number.slice(1)}: ` : "", ...heading(entry));
  byId("about").replaceChildren(detailOf(entry), make("p", {}, ...when), lapseOf(entry));
  for (const button of byId("zoom").querySelectorAll("[data-view]")) button.hidden = !start && button.dataset.view !== "stream";
  Object.assign(byId("stream"), { hidden: entry.stream !== null || !hasManyStreams, value: view.streamIndex });
  byId("related").replaceChildren();
  if (entry.related.length) {
    byId("related").append(make("h3", {}, entry.lane === null ? `Its ${entry.related[0].split("-")[0]}s` : "It is part of"));
    new EntryList(byId("related"), { ids: entry.related }, 6, noteChoice);
  }
}

function markInLists(entry) {
  if (!activeList?.found.includes(entry)) activeList = lists.find((list) => list.all.includes(entry));
  if (activeList !== standingList) openTab(tabLists.indexOf(activeList));
  for (const list of lists) list.show(entry);
  const at = activeList.found.indexOf(entry);
  allow(byId("previous"), at > 0);
  allow(byId("next"), at + 1 < activeList.found.length);
}

function step(by) {
  const entry = activeList.found[activeList.found.indexOf(view.entry) + by];
  if (entry) location.hash = entry.id;
}

function showChart() {
  chartFamily = view.stream.family;
  const isOneRun = Object.values(report.streams).every((each) => each.family === chartFamily);
  byId("events").querySelector("h2").textContent = isOneRun ? "Timeline" : "Timeline of the run that is shown above";
  return drawChart(view.stream, (id) => {
    wasClicked = true;
    if (location.hash === `#${id}`) follow();
    else location.hash = id;
  });
}

// Show what the address names: an entry, and for a channel perhaps a run, as in #channel-3/1.
async function follow() {
  const [id, asked] = location.hash.slice(1).split("/");
  const isSection = Boolean(id && byId(id));
  if (view && isSection) return;
  const entry = entries.get(id) ?? entries.get(report.opening);
  const hasStream = Object.hasOwn(report.streams, asked);
  const isMissing = (id && !isSection && !entries.has(id)) || (asked && !hasStream);
  const missing = `This page has no ${location.hash}, so it shows ${entry.id.replace("-", " ")}.`;
  Object.assign(byId("missing"), { hidden: !isMissing, textContent: isMissing ? missing : "" });
  const streamIndex = entry.stream ?? (hasStream ? Number(asked) : (entry.opens_in ?? view?.streamIndex ?? 0));
  view = { entry, streamIndex, stream: report.streams[streamIndex] };
  const wasInRelated = byId("related").contains(document.activeElement);
  describe(entry);
  markInLists(entry);
  for (const area of byId("plots").querySelectorAll(".plot")) Plotly.purge(area);
  byId("plots").replaceChildren();
  addFigures();
  const drawing = zoomToPart("whole");
  if (wasClicked) {
    const { top } = byId("view").getBoundingClientRect();
    if (top < 0 || top > innerHeight / 2) byId("view").scrollIntoView();
    if (isNarrow.matches || wasInRelated) byId("chosen").focus({ preventScroll: true });
  }
  wasClicked = false;
  await drawing;
  if (chartFamily !== view.stream.family) await showChart();
}

byId("tabs").append(...tabs);
byId("lists").append(...panes);
byId("tabs").onkeydown = ({ key, target }) => {
  const by = { ArrowLeft: -1, ArrowRight: 1 }[key];
  const tab = by && tabs.at((tabs.indexOf(target) + by) % tabs.length);
  tab?.focus();
  tab?.click();
};
if (report.entries.some((entry) => entry.stream === null)) {
  for (const [value, { name }] of Object.entries(report.streams)) byId("stream").append(make("option", { value }, name));
}
byId("stream").onchange = ({ target }) => (location.hash = `${view.entry.id}/${target.value}`);
byId("previous").onclick = () => step(-1);
byId("next").onclick = () => step(1);
byId("to-list").onclick = () => (activeList.items.querySelector("[aria-current]") ?? activeList.query).focus();
byId("more-plots").onclick = () => {
  addFigures();
  if (byId("more-plots").hidden) byId("plots").focus({ preventScroll: true });
  draw();
};
for (const button of byId("zoom").querySelectorAll("button")) {
  button.onclick = () => (button.dataset.key ? press(button.dataset.key) : zoomToPart(button.dataset.view));
}
byId("plots").onkeydown = byId("zoom").onkeydown = (event) => {
  if (!KEYS[event.key] || event.ctrlKey || event.metaKey || event.altKey || event.target === byId("stream")) return;
  event.preventDefault();
  press(event.key);
};
addEventListener("hashchange", follow);

byId("status").hidden = true;
byId("explorer").hidden = false;
openTab(0);
await follow();
let drawnWidth = byId("explorer").clientWidth;
new ResizeObserver(() => {
  if (drawnWidth === byId("explorer").clientWidth) return;
  drawnWidth = byId("explorer").clientWidth;
  requestAnimationFrame(() => draw().then(showChart));
}).observe(byId("explorer"));
document.body.dataset.ready = true;
