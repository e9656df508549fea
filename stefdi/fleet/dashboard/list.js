// The list of all devices. It is filtered and sorted here, and only one page of it is drawn.
import { address, chosen, go } from "./address.js";
import { badge, cell, count, counted, doubt, duration, element, fill, find, moment, named, number, text, time } from "./parts.js";

const PAGE_ROWS = 100;
const STATES = ["faulty", "silent", "unjudged", "healthy"];
const collate = new Intl.Collator("en", { numeric: true }).compare;
const newest = (a, b) => b.start - a.start;
const ORDERS = new Map([
  ["device", (a, b) => a.rank - b.rank],
  ["state", (a, b) => STATES.indexOf(a.state) - STATES.indexOf(b.state) || newest(a, b)],
  ["fault", (a, b) => (a.fault === b.fault ? newest(a, b) : !a.fault - !b.fault || collate(a.fault, b.fault))],
  ["since", (a, b) => a.start - b.start],
]);
const ranked = new WeakMap();

const folded = (name) => name.normalize("NFKC").toLowerCase();
const change = (changes, replaces) => go(address({ page: "", ...changes }), replaces);

// Comparing names is slow, so it is done once for each answer of the server.
function byName(states) {
  if (!ranked.has(states)) {
    const sorted = states.devices.toSorted((a, b) => collate(a.deviceID, b.deviceID));
    ranked.set(states, sorted.map((each, rank) => ({ ...each, rank, start: Date.parse(each.since), folded: folded(each.deviceID) })));
  }
  return ranked.get(states);
}

function order() {
  const name = chosen("sort").replace(/^-/, "");
  return ORDERS.has(name) ? [name, chosen("sort").startsWith("-") ? -1 : 1] : ["state", 1];
}

function headline({ at, states, devices }) {
  if (!devices.length) return `Nothing is known of the time before ${moment(at)} UTC.`;
  const are = (value) => `${count(value)} ${value === 1 ? "is" : "are"}`;
  const parts = STATES.slice(0, -1).filter((state) => states[state]).map((state) => `${are(states[state])} ${state}`);
  const said = parts.length ? new Intl.ListFormat("en-GB").format(parts) : `${are(states.healthy)} healthy`;
  return `Of ${counted(devices.length, "device")}, ${said} at ${moment(at)} UTC.`;
}

function toggle(name, value, className, ...children) {
  const made = element("button", { id: `${name} ${value}`, className, ariaPressed: String(chosen(name) === value) }, ...children);
  made.onclick = () => change({ state: "", fault: "", [name]: chosen(name) === value ? "" : value });
  return made;
}

function showFilters({ states, devices }) {
  const tile = (state, total) => toggle("state", state, total ? state : "", element("b", {}, count(total)), state || "all");
  fill(find("#tiles"), [...STATES.map((state) => tile(state, states[state])), tile("", devices.length)]);
  const faults = new Map(chosen("fault") ? [[chosen("fault"), 0]] : []);
  for (const { fault } of devices) if (fault) faults.set(fault, (faults.get(fault) ?? 0) + 1);
  const chip = (fault) => toggle("fault", fault, "", named(fault), ` ${count(faults.get(fault))}`);
  fill(find("#faults"), [...faults.keys()].sort(collate).map(chip));
}

function row(device, at) {
  const link = element("a", { id: `device ${device.deviceID}`, href: address({ device: device.deviceID }) }, text(device.deviceID));
  const age = element("small", {}, duration(device.since, at));
  return element("tr", {}, cell(link), cell(badge(device.state)), cell(named(device.fault)), cell(time(device.since), " ", age), cell(doubt(device)[0]));
}

function showPages(page, pages, matches, total) {
  const first = (page - 1) * PAGE_ROWS;
  const part = pages > 1 ? `${count(first + 1)} to ${count(Math.min(first + PAGE_ROWS, matches))} of ` : "";
  find("#shown").textContent = matches || !total ? `${part}${counted(matches, "device")}` : "No device matches.";
  find("#clear").hidden = matches === total;
  find("#turning").hidden = pages === 1;
  fill(find("#page"), Array.from({ length: pages }, (_, at) => element("option", { value: at + 1 }, `Page ${at + 1}`)));
  find("#page").value = page;
  // A button that is truly disabled would lose the focus.
  for (const [id, target] of [["#previous", page - 1], ["#next", page + 1]]) {
    const isThere = target >= 1 && target <= pages;
    Object.assign(find(id), { ariaDisabled: String(!isThere), onclick: () => isThere && change({ page: target }) });
  }
}

export function showList(states) {
  const [name, sign] = order();
  const [part, state, fault] = [folded(chosen("search").trim()), chosen("state"), chosen("fault")];
  const matches = byName(states).filter((each) => each.folded.includes(part) && (!state || each.state === state) && (!fault || each.fault === fault));
  const compare = ORDERS.get(name);
  matches.sort((a, b) => sign * compare(a, b));
  const pages = Math.ceil(matches.length / PAGE_ROWS) || 1;
  const page = Math.min(Math.max(parseInt(chosen("page")) || 1, 1), pages);
  find("#headline").textContent = headline(states);
  showFilters(states);
  for (const button of document.querySelectorAll("#devices th button")) {
    button.parentNode.ariaSort = button.value !== name ? null : sign > 0 ? "ascending" : "descending";
    button.onclick = () => change({ sort: button.value === name && sign > 0 ? `-${name}` : button.value });
  }
  fill(find("#devices tbody"), matches.slice((page - 1) * PAGE_ROWS, page * PAGE_ROWS).map((each) => row(each, states.at)));
  showPages(page, pages, matches.length, states.devices.length);
}

export function showKinds({ from, until, windows, faulty_devices: faulty, diagnoses, healthy }) {
  const span = `from ${moment(from)} until ${moment(until)} UTC`;
  find("#kinds p").textContent = `${counted(windows, "window")} began ${span}. ${counted(faulty, "device")} had a fault at some time in it.`;
  const line = (each) => element("tr", {}, cell(named(each.diagnosis, healthy)), number(count(each.confirmed_devices)), number(count(each.windows)));
  fill(find("#kinds tbody"), diagnoses.toSorted((a, b) => b.is_fault - a.is_fault).map(line));
}

// Each search is one step of the history, however many letters it has.
find("#search").oninput = ({ target }) => change({ search: target.value }, Boolean(chosen("search")));
find("#page").onchange = ({ target }) => change({ page: target.value });
find("#clear").onclick = () => {
  change({ state: "", fault: "", search: "" });
  find("#search").focus();
};
