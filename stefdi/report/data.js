// Reading what packing.py has packed into the page.

const ARRAYS = { int16: Int16Array, uint32: Uint32Array, float32: Float32Array, float64: Float64Array };
const NO_COUNT = -32768;

async function unpack(text) {
  const letters = atob(text);
  const deflated = new Uint8Array(letters.length);
  for (let at = 0; at < letters.length; at++) deflated[at] = letters.charCodeAt(at);
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  const whole = await new Response(stream).arrayBuffer();
  const size = new DataView(whole).getUint32(0, true);
  const described = JSON.parse(new TextDecoder().decode(new Uint8Array(whole, 4, size)));
  return [described, new Uint8Array(whole, 4 + size)];
}

const [report, stored] = await unpack(document.getElementById("packed").textContent);
const entries = new Map(report.entries.map((entry) => [entry.id, entry]));
const opened = new Map();

// An array is stored as the first byte of every number, then the second, and so on.
function arrayAt([type, start, length]) {
  const key = `${type} ${start}`;
  if (!opened.has(key)) {
    const width = ARRAYS[type].BYTES_PER_ELEMENT;
    const bytes = new Uint8Array(width * length);
    for (let plane = 0, from = start; plane < width; plane++) {
      for (let to = plane; to < bytes.length; to += width) bytes[to] = stored[from++];
    }
    opened.set(key, new ARRAYS[type](bytes.buffer));
  }
  return opened.get(key);
}

// The first index from `low` up to `high` whose value is at least `value`.
function search(sorted, value, low = 0, high = sorted.length) {
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

// A series' buckets that lie in the view, and one more on each side.
function bucketsIn(index, { stream, range }) {
  const series = report.series[index];
  const [firsts, lasts, begins, ends] = ["firsts", "lasts", "begins", "ends"].map((key) => arrayAt(series[key]));
  const [low, high] = stream.rows.map((row) => search(firsts, row));
  const start = Math.max(search(ends, range[0], low, high) - 1, low);
  const stop = Math.min(search(begins, range[1], low, high) + 1, high);
  return { firsts, lasts, begins, ends, start, stop };
}

// A function that gives a bucket's least or greatest value in its unit, or NaN.
function reader(index, key, side) {
  const track = report.series[index].tracks[key];
  const kept = arrayAt(track[side] ?? track.most ?? track.least);
  const missing = kept instanceof Int16Array ? NO_COUNT : NaN;
  return (at) => (kept[at] === missing ? NaN : kept[at] * track.gain + track.offset);
}

// Users' names reach the page only as text nodes, through this.
function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter((child) => child));
  return element;
}

const byId = (id) => document.getElementById(id);
const thousands = (number) => number.toLocaleString("en");
