// The page's state is its address, so a view can be bookmarked. Names from the data only ever become text.
import { element, moment, named, painted, setColours } from "./parts.js";
import { timeline } from "./timeline.js";

const REFRESH_MS = 60_000;
const HOUR_MS = 3_600_000;
const STALE_HOURS = 26; // a daily batch may be that far behind
const REASONS = {
  invalid: "Readings are missing or in doubt",
  unknown: "Unlike the model's training, or its sensors fail",
  dark: "Dark for all this time, or for too long",
  unconfirmed: "No state is confirmed yet",
  "no healthy class": "The model has no healthy class",
};

const find = (selector) => document.querySelector(selector);
const choice = new URLSearchParams(location.search);
const count = (value) => value.toLocaleString("en");
const cell = (...children) => element("td", {}, ...children);
const number = (text) => element("td", { className: "number" }, text);
const state = (name) => cell(name === null ? "" : named(name));

function link(device, from) {
  const target = new URLSearchParams(choice);
  target.set("device", device);
  if (from) target.set("from", from.slice(0, 19));
  return cell(element("a", { href: `?${target}` }, device));
}

function fill(section, rows, ifNone, total = 0) {
  const whole = (text) => element("tr", {}, element("td", { colSpan: 5 }, text));
  const made = rows.map((cells) => element("tr", {}, ...cells));
  if (total > rows.length) made.push(whole(`And ${count(total - rows.length)} more.`));
  find(`${section} tbody`).replaceChildren(...(made.length ? made : [whole(ifNone)]));
}

async function ask(route) {
  const response = await fetch(`api/${route}?${choice}`);
  const body = await response.json();
  if (!response.ok) throw new Error(body.error);
  return body;
}

function showWarnings({ warnings, latest }) {
  const hours = Math.floor((Date.now() - Date.parse(latest)) / HOUR_MS);
  const age = hours < 72 ? `${hours} hours` : `${count(Math.floor(hours / 24))} days`;
  const stale = hours >= STALE_HOURS && !choice.get("until") ? [`The fleet's last window ended ${age} ago. Nothing is known of it since.`] : [];
  find("#warnings").replaceChildren(...[...stale, ...warnings].map((text) => element("p", {}, text)));
}

function showSummary(summary) {
  const faults = summary.diagnoses.filter((each) => each.is_fault);
  const others = summary.diagnoses.filter((each) => !each.is_fault);
  setColours(summary.diagnoses.map((each) => each.diagnosis), summary.healthy);
  find("#span").textContent = `${count(summary.windows)} windows from ${moment(summary.from)} until ${moment(summary.until)} UTC.`;
  const tile = (name, value, isTrouble) => element("div", { className: isTrouble && value ? "trouble" : "" }, element("b", {}, count(value)), name);
  find("#tiles").replaceChildren(
    tile("devices", summary.devices),
    tile("with a confirmed fault", summary.faulty_devices, true),
    tile("silent", summary.silent_devices, true),
    tile("cannot be judged", summary.unjudged_devices, true),
    tile("healthy", summary.healthy_devices),
  );
  const bar = (each) => painted("div", "bar", each.diagnosis, { width: `${(100 * each.windows) / faults[0].windows}%` });
  const row = (each) => [state(each.diagnosis), number(count(each.confirmed_devices)), number(count(each.windows)), cell(each.is_fault ? bar(each) : "")];
  fill("#kinds", [...faults, ...others].map(row), "There are no windows in this time.");
}

function showDevices({ devices, silent, unjudged }, summary) {
  const doubtful = summary.devices - summary.healthy_devices;
  const calm = !summary.windows ? "Nothing is known of this time."
    : doubtful ? `None is confirmed, but ${count(doubtful)} of ${count(summary.devices)} are silent or cannot be judged.`
    : "No device has a fault.";
  const faulty = (each) => [link(each.deviceID), state(each.usual_fault), state(each.confirmed), number(`${count(each.fault_windows)} of ${count(each.judged_windows)}`)];
  const quiet = ({ deviceID, last_heard: heard }) => [link(deviceID, heard < summary.from && heard), cell(heard ? moment(heard) : "Before this time")];
  const blind = (each) => [link(each.deviceID), cell(REASONS[each.reason]), number(`${count(each.judged_windows)} of ${count(each.judged_windows + each.unjudged_windows)}`)];
  fill("#worst", devices.map(faulty), calm, summary.faulty_devices);
  fill("#silent", silent.map(quiet), "None.", summary.silent_devices);
  fill("#unjudged", unjudged.map(blind), "None.", summary.unjudged_devices);
}

function showHistory({ deviceID, windows }, readings) {
  const stretches = [];
  for (const each of windows) {
    const start = Date.parse(each.window_start);
    const last = stretches.at(-1);
    const goesOn = last?.diagnosis === each.diagnosis && last.confirmed === each.confirmed && start - last.end < 500 * readings.window_seconds;
    if (!goesOn) stretches.push({ ...each, start, windows: 0, sum: 0 });
    const own = stretches.at(-1);
    Object.assign(own, { end: start + 1000 * readings.window_seconds, windows: own.windows + 1, sum: own.sum + each.confidence });
  }
  const row = (each) => [cell(moment(each.window_start)), state(each.diagnosis), state(each.confirmed), number(count(each.windows)), number(each.sum ? (each.sum / each.windows).toFixed(2) : "")];
  find("#history h2").textContent = `History of ${deviceID}`;
  find("#timeline").replaceChildren(...timeline(stretches, readings));
  fill("#history", stretches.map(row), "");
  find("#history").hidden = false;
}

async function refresh() {
  try {
    const [summary, devices] = await Promise.all([ask("summary"), ask("devices")]);
    showWarnings(summary);
    showSummary(summary);
    showDevices(devices, summary);
    if (choice.get("device")) showHistory(...(await Promise.all([ask("history"), ask("readings")])));
    find("#problem").hidden = true;
  } catch (error) {
    Object.assign(find("#problem"), { textContent: error.message, hidden: false });
  }
}

for (const input of find("#choice").querySelectorAll("input")) input.value = choice.get(input.name) ?? "";
refresh();
setInterval(refresh, REFRESH_MS);
