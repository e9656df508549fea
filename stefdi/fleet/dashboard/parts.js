// Elements and colours that the tables and the timeline share.
const FAULT_COLOURS = ["#f2b134", "#c8252c", "#7b52ae", "#2f86c5", "#5e3c20", "#e8702a", "#12908e", "#8c1c4b"];
const OTHER_COLOURS = new Map([["unknown", "#ff2fd2"], ["invalid", "#b9b9b9"], ["dark", "#1b1b1b"]]);
const HEALTHY_COLOUR = "#8fcf9a";

export const colours = new Map(OTHER_COLOURS);
export const moment = (text) => text.replace("T", " ").replace("Z", "");

export function setColours(diagnoses, healthy) {
  diagnoses.filter((name) => !OTHER_COLOURS.has(name) && !healthy.includes(name)).sort()
    .forEach((name, index) => colours.set(name, FAULT_COLOURS[index % FAULT_COLOURS.length]));
  healthy.forEach((name) => colours.set(name, HEALTHY_COLOUR));
}

export function element(name, properties, ...children) {
  const made = Object.assign(document.createElement(name), properties);
  made.append(...children);
  return made;
}

export function painted(name, className, diagnosis, style = {}) {
  const made = element(name, { className });
  Object.assign(made.style, { background: colours.get(diagnosis) }, style);
  return made;
}

export const named = (diagnosis) => element("span", {}, painted("span", "dot", diagnosis), diagnosis);
