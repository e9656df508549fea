// Asking the server for the view that the address names, and again every minute.
import { address, chosen, go } from "./address.js";
import { clearDevice, showDevice } from "./device.js";
import { showKinds, showList } from "./list.js";
import { duration, element, fill, find, moment, text } from "./parts.js";

const REFRESH_MS = 60_000;
const RETRY_MS = 10_000;
const PATIENCE_MS = 120_000; // The first answer from an earlier release's tables reads them all.
const STALE_WINDOWS = 3; // A live stream is about one window behind.
const LEAST_STALE_MS = 300_000; // However short the windows are, batches take time and clocks differ.

const answers = new Map(); // The latest for the list and for a device, so that Back shows them at once.
let asking, timer, former;

class Refusal extends Error {}

const range = () => ({ from: chosen("from"), until: chosen("until") });
const view = () => (chosen("device") ? "device" : "fleet");
const question = () => JSON.stringify([range(), chosen("device")]);
const answer = () => (answers.get(view())?.question === question() ? answers.get(view()) : null);

async function ask(route, query, signal) {
  const response = await fetch(`api/${route}?${new URLSearchParams(query)}`, { signal });
  const body = await response.json();
  if (response.ok) return body;
  throw Object.assign(new (body.error && response.status <= 500 ? Refusal : Error)(body.error), { status: response.status });
}

async function askFleet(signal) {
  const [states, summary] = await Promise.all([ask("states", range(), signal), find("#kinds").open && ask("summary", range(), signal)]);
  return { states, summary };
}

async function askDevice(signal) {
  const device = chosen("device");
  const states = await ask("states", { ...range(), device }, signal);
  // The window in which the range begins is shown too, so that a short range is not empty.
  const from = new Date(Math.max(Date.parse(states.from) - 1000 * states.window_seconds + 1, 0)).toISOString();
  const query = { from, until: states.until, device };
  const unlessEmpty = (error) => (error.status === 404 ? null : Promise.reject(error));
  const history = await ask("history", query, signal).catch(unlessEmpty);
  // Unless a start was chosen, no room is spent on the time before the device's first window.
  if (history && !chosen("from")) query.from = history.windows[0].window_start;
  return { states, history, readings: history && (await ask("readings", query, signal)) };
}

function warnings({ warnings, latest, at, window_seconds: seconds }) {
  const allowed = Math.max(1000 * STALE_WINDOWS * seconds, LEAST_STALE_MS);
  const isStale = at === latest && Date.now() - Date.parse(latest) > allowed && chosen("until") === "";
  const stale = isStale ? [`The fleet's last window ended ${duration(latest, new Date().toISOString())} ago. Nothing is known of it since.`] : [];
  return [...stale, ...warnings].map((each) => element("p", {}, each));
}

function show() {
  const [found, device] = [answer(), chosen("device")];
  document.title = device ? `${device} · stefdi fleet` : "stefdi fleet";
  find("#fleet").hidden = Boolean(device) || !found;
  find("#device").hidden = !device;
  find("#back").href = address({ device: "" });
  fill(find("#device h2"), [text(device)]);
  fill(find("#warnings"), found ? warnings(found.states) : []);
  if (!found) clearDevice();
  else if (device) showDevice(found);
  else showList(found.states);
  if (found?.summary) showKinds(found.summary);
}

function report(error) {
  const found = answer();
  const cause = error instanceof Refusal ? error.message : "The server does not answer. It may have stopped. This page will keep trying.";
  const age = found ? ` What is shown was read at ${moment(found.read).slice(0, 19)} UTC, and may be out of date.` : "";
  const said = error ? cause + age : "";
  if (find("#problem").textContent !== said) find("#problem").textContent = said;
  find("#problem").hidden = !error;
  find("main").classList.toggle("outdated", Boolean(error && found));
}

async function refresh() {
  asking?.abort();
  clearTimeout(timer);
  const own = (asking = new AbortController());
  const signal = AbortSignal.any([own.signal, AbortSignal.timeout(PATIENCE_MS)]);
  find("#waiting").hidden = Boolean(answer()) || !find("#problem").hidden;
  const [found, error] = await (chosen("device") ? askDevice : askFleet)(signal).then((value) => [value], (cause) => [null, cause]);
  if (own.signal.aborted) return;
  timer = setTimeout(refresh, error && !(error instanceof Refusal) ? RETRY_MS : REFRESH_MS);
  if (found) answers.set(view(), { ...found, question: question(), read: new Date().toISOString() });
  find("#waiting").hidden = true;
  report(error);
  show();
}

// The form's fields take no time zone, but an address may have one.
function asField(given) {
  const written = given.replace(/^(.{10})[T ]/, "$1T").replace(" ", "+");
  const instant = new Date(/T[\d:.]+$/.test(written) ? `${written}Z` : written);
  return Number.isNaN(instant.getTime()) ? "" : instant.toISOString().slice(0, -1);
}

function follow(event) {
  const isNew = former?.question !== question();
  const fields = find("#range").elements;
  if (isNew || event?.type !== "moved") for (const name of ["from", "until"]) fields[name].value = asField(chosen(name));
  if (find("#search").value !== chosen("search")) find("#search").value = chosen("search");
  if (isNew) report(null);
  show();
  if (former && former.device !== chosen("device")) {
    const target = chosen("device") ? find("#device h2") : document.getElementById(`device ${former.device}`);
    target?.focus();
  }
  former = { question: question(), device: chosen("device") };
  if (isNew) refresh();
}

function choose(from, until) {
  const before = question();
  go(address({ from, until, page: "" }));
  if (question() === before) refresh();
}

find("#range").onsubmit = (event) => {
  event.preventDefault();
  choose(event.target.elements.from.value, event.target.elements.until.value);
};
find("#latest").onclick = () => {
  find("#range").reset();
  choose("", "");
};
find("#kinds").ontoggle = ({ target }) => target.open && refresh();
find("main").onclick = (event) => {
  const link = event.target.closest("a");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
  event.preventDefault();
  go(link.getAttribute("href"));
};
for (const name of ["moved", "popstate", "pageshow"]) addEventListener(name, follow);
follow();
