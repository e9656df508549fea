// The page's state is its address, so a view can be bookmarked. Names from the data only ever become text.
const FAULT_COLOURS = ["#f2b134", "#c8252c", "#7b52ae", "#2f86c5", "#5e3c20", "#e8702a", "#12908e", "#8c1c4b"];
const OTHER_COLOURS = [["unknown", "#ff2fd2"], ["invalid", "#b9b9b9"], ["dark", "#1b1b1b"]];
const HEALTHY_COLOUR = "#8fcf9a";
const REFRESH_MS = 60_000;

const find = (selector) => document.querySelector(selector);
const choice = new URLSearchParams(location.search);
const colours = new Map(OTHER_COLOURS);
const count = (value) => value.toLocaleString("en");
const moment = (text) => text.replace("T", " ").replace("Z", "");

function element(name, properties, ...children) {
  const made = Object.assign(document.createElement(name), properties);
  made.append(...children);
  return made;
}

function painted(name, className, diagnosis, style = {}) {
  const made = element(name, { className });
  Object.assign(made.style, { background: colours.get(diagnosis) }, style);
  return made;
}

const cell = (...children) => element("td", {}, ...children);
const number = (text) => element("td", { className: "number" }, text);
const named = (diagnosis) => cell(painted("span", "dot", diagnosis), diagnosis);

function fill(section, rows, ifNone) {
  const made = rows.map((cells) => element("tr", {}, ...cells));
  const none = element("tr", {}, element("td", { colSpan: 4 }, ifNone));
  find(`${section} tbody`).replaceChildren(...(made.length ? made : [none]));
}

async function ask(route) {
  const response = await fetch(`api/${route}?${choice}`);
  const body = await response.json();
  if (!response.ok) throw new Error(body.error);
  return body;
}

function showSummary(summary) {
  const faults = summary.diagnoses.filter((each) => each.is_fault);
  const others = summary.diagnoses.filter((each) => !each.is_fault);
  faults.map((each) => each.diagnosis).sort()
    .forEach((name, index) => colours.set(name, FAULT_COLOURS[index % FAULT_COLOURS.length]));
  summary.healthy.forEach((name) => colours.set(name, HEALTHY_COLOUR));
  find("#span").textContent = `Windows from ${moment(summary.from)} until ${moment(summary.until)} UTC.`;
  const tiles = [["devices", summary.devices], ["with a fault in some window", summary.faulty_devices], ["windows", summary.windows]];
  find("#tiles").replaceChildren(...tiles.map(([name, value]) => element("div", {}, element("b", {}, count(value)), name)));
  const bar = (each) => painted("div", "bar", each.diagnosis, { width: `${(100 * each.windows) / faults[0].windows}%` });
  const row = (each) => [named(each.diagnosis), number(count(each.devices)), number(count(each.windows)), cell(each.is_fault ? bar(each) : "")];
  fill("#kinds", [...faults, ...others].map(row), "There are no windows in this time.");
}

function showWorst({ devices }) {
  const row = (each) => {
    const target = new URLSearchParams(choice);
    target.set("device", each.deviceID);
    return [
      cell(element("a", { href: `?${target}` }, each.deviceID)),
      named(each.usual_fault),
      number(count(each.fault_windows)),
      number(`${Math.round((100 * each.fault_windows) / each.judged_windows)} %`),
    ];
  };
  fill("#worst", devices.map(row), "No device has a fault.");
}

function showHistory({ deviceID, windows }) {
  const stretches = [];
  for (const each of windows) {
    if (stretches.at(-1)?.diagnosis !== each.diagnosis) stretches.push({ ...each, windows: 0, sum: 0 });
    stretches.at(-1).windows += 1;
    stretches.at(-1).sum += each.confidence;
  }
  const block = (each) => Object.assign(painted("div", "", each.diagnosis, { flex: each.windows }), { title: `${moment(each.window_start)}: ${each.diagnosis}` });
  const row = (each) => [cell(moment(each.window_start)), named(each.diagnosis), number(count(each.windows)), number(each.sum ? (each.sum / each.windows).toFixed(2) : "")];
  find("#history h2").textContent = `History of ${deviceID}`;
  find("#history .strip").replaceChildren(...stretches.map(block));
  fill("#history", stretches.map(row), "");
  find("#history").hidden = false;
}

async function refresh() {
  try {
    const [summary, worst] = await Promise.all([ask("summary"), ask("devices")]);
    showSummary(summary);
    showWorst(worst);
    if (choice.get("device")) showHistory(await ask("history"));
    find("#problem").hidden = true;
  } catch (error) {
    Object.assign(find("#problem"), { textContent: error.message, hidden: false });
  }
}

for (const input of find("#choice").querySelectorAll("input")) input.value = choice.get(input.name) ?? "";
refresh();
setInterval(refresh, REFRESH_MS);
