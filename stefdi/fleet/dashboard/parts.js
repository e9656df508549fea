// Elements, words and colours that the views share. Names from the data only ever become text.
const COLOURS = new Map([
  ["arc", "#f2b134"], ["line-ground", "#c8252c"], ["line-line", "#7b52ae"], ["open-circuit", "#2f86c5"], ["partial-shading", "#5e3c20"],
  ["unknown", "#ff2fd2"], ["invalid", "#b9b9b9"], ["no reading", "#dfe3e8"], ["dark", "#1b1b1b"],
]);
const HEALTHY_COLOUR = "#8fcf9a";
const HOUR_MS = 3_600_000;

export const find = (selector) => document.querySelector(selector);
export const count = (value) => value.toLocaleString("en");
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
export const moment = (text) => text.replace("T", " ").replace("Z", "");

export function duration(from, until) {
  const hours = (Date.parse(until) - Date.parse(from)) / HOUR_MS;
  if (hours < 1 / 30) return counted(Math.round(3600 * hours), "second");
  if (hours < 2) return counted(Math.round(60 * hours), "minute");
  return hours < 72 ? counted(Math.floor(hours), "hour") : counted(Math.floor(hours / 24), "day");
}

// A colour comes from the name alone, so it is the same in every view and range. Green is left for health.
export function colour(name, healthy = []) {
  if (healthy.includes(name)) return HEALTHY_COLOUR;
  let hash = 0;
  for (const letter of name) hash = Math.imul(hash ^ letter.codePointAt(0), 0x9e3779b1) >>> 0;
  return COLOURS.get(name) ?? `hsl(${(185 + (230 * hash) / 2 ** 32).toFixed()} 70% ${32 + 14 * (hash % 3)}%)`;
}

export function element(name, properties, ...children) {
  const made = Object.assign(document.createElement(name), properties);
  made.append(...children);
  return made;
}

// A name's own direction of writing must not turn the words around it.
export const text = (name) => element("bdi", {}, name);
export const time = (instant) => element("time", { dateTime: instant }, moment(instant));
export const cell = (...children) => element("td", {}, ...children);
export const number = (value) => element("td", { className: "number" }, value);
export const badge = (state) => element("span", { className: `badge ${state}` }, state);

export function named(name, healthy) {
  if (name === null) return "";
  const dot = element("span", { className: "dot" });
  dot.style.background = colour(name, healthy);
  return element("span", {}, dot, text(name));
}

// What can take the focus has an id that outlasts it, so the focus moves to its replacement.
export function fill(parent, children) {
  const focused = parent.contains(document.activeElement) && document.activeElement;
  const made = document.createDocumentFragment();
  for (const child of children) made.append(child);
  const isSame = made.childNodes.length === parent.childNodes.length && [...made.childNodes].every((each, at) => each.isEqualNode(parent.childNodes[at]));
  if (isSame) return;
  parent.replaceChildren(made);
  if (focused) (document.getElementById(focused.id) ?? find("#devices")).focus({ preventScroll: true });
}

// Why a device has no fresh evidence: in a few words for the list, and in a sentence for its own view.
export function doubt({ reason, last_heard: heard }) {
  return {
    silent: heard ? [`Last heard ${moment(heard)}`, `It was last heard in the window of ${moment(heard)} UTC.`] : ["Never heard", "It has never sent a reading."],
    invalid: ["Readings were not usable", "Its readings were missing, frozen or in doubt, and none has been judged since."],
    unknown: ["Unlike the model's training", "Its readings are unlike the model's training, or a sensor has failed."],
    dark: ["Dark for too long", "It has been dark for over a day, or ever since it was first heard."],
    "no light": ["Too little light by day", "It read too little light when it should have had sun, and has not been judged since."],
    unconfirmed: ["Not confirmed yet", "Its latest windows have not yet confirmed a state."],
    "no healthy class": ["No healthy class", "The model has no healthy class."],
  }[reason] ?? ["", ""];
}
