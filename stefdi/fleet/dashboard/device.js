// One device: its state in a sentence, and its windows and readings over the range.
import { address } from "./address.js";
import { badge, cell, count, doubt, duration, element, fill, find, named, number, text, time } from "./parts.js";
import { timeline } from "./timeline.js";

const UNJUDGED = ["dark", "invalid", "unknown", "no reading"];
const LEAD_WINDOWS = 6; // These are shown before a state began, to compare it with.

function sentence(device, at) {
  const { deviceID, state, fault, since, fault_since: latest, last_judged: judged, reason } = device;
  const said = [text(deviceID), " is ", badge(state), " at ", time(at), " UTC, and has been since ", time(since), ` (${duration(since, at)}).`];
  if (fault) said.push(" The fault is ", named(fault), ...(latest === since ? [] : [", and has had that name since ", time(latest)]), ".");
  if (reason) said.push(` ${doubt(device)[1]}`);
  if (judged) said.push(" It was last judged in the window of ", time(judged), ".");
  return said;
}

// A fault lasts through windows that were not judged, but those are no evidence of health.
function stretchesOf(windows, seconds, healthy) {
  const stretches = [];
  for (const each of windows) {
    const diagnosis = each.samples ? each.diagnosis : "no reading";
    const confirmed = UNJUDGED.includes(diagnosis) && healthy.includes(each.confirmed) ? null : each.confirmed;
    const start = Date.parse(each.window_start);
    const last = stretches.at(-1);
    const goesOn = last?.diagnosis === diagnosis && last.confirmed === confirmed && start - last.end < 500 * seconds;
    if (!goesOn) stretches.push({ ...each, diagnosis, confirmed, start, windows: 0, sum: 0 });
    const own = stretches.at(-1);
    Object.assign(own, { end: start + 1000 * seconds, windows: own.windows + 1, sum: own.sum + each.confidence });
  }
  return stretches;
}

export function showDevice({ states, history, readings }) {
  const { devices: [device], at, from, until, healthy, window_seconds: seconds } = states;
  const stretches = stretchesOf(history?.windows ?? [], seconds, healthy);
  const start = new Date(Math.max(Date.parse(device.since) - 1000 * LEAD_WINDOWS * seconds, 0)).toISOString().slice(0, 19);
  const earlier = element("a", { id: "earlier", href: address({ from: start }) }, "Show from when this state began");
  const span = [...(readings ? ["From ", time(readings.start)] : ["It has no window from ", time(from)]), " until ", time(until), " UTC. "];
  const row = (each) => element("tr", {}, cell(time(each.window_start)), cell(named(each.diagnosis, healthy)), cell(named(each.confirmed, healthy)),
    number(count(each.windows)), number(each.sum ? (each.sum / each.windows).toFixed(2) : ""));
  fill(find("#sentence"), sentence(device, at));
  fill(find("#span"), Date.parse(device.since) < Date.parse(from) ? [...span, earlier] : span);
  fill(find("#timeline"), stretches.length ? timeline(stretches, readings, healthy) : []);
  fill(find("#device tbody"), stretches.map(row));
  find("#device details").hidden = !stretches.length;
}

export function clearDevice() {
  for (const part of ["#sentence", "#span", "#timeline"]) find(part).replaceChildren();
  find("#device details").hidden = true;
}
