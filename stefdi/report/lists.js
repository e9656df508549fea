// Lists of entries, a page at a time, with a search and a choice of order.

const ORDERS = {
  "earliest first": (found) => found,
  "latest first": (found) => found.toReversed(),
  "longest first": (found) => found.toSorted((a, b) => b.timing.rows - a.timing.rows),
  "standing first": (found) => found.toSorted((a, b) => b.stands - a.stands),
};
const hasManyStreams = Object.keys(report.streams).length > 1;
const time = (text) => make("time", {}, text);
const placeOf = (entry) => (hasManyStreams && entry.timing.start ? report.streams[entry.stream].name : "");
const heading = (entry) => [make("b", {}, entry.title), " ", make("span", { className: "tag" }, entry.tag)];

function whenOf(entry) {
  const { start, end, last, named } = entry.timing;
  const stands = entry.stands && make("span", { className: "stands" }, "still stands");
  if (!start) return last ? [`Its last ${report.noun} is at `, time(last), "."] : [stands];
  const place = placeOf(entry) && `${placeOf(entry)}, `;
  const span = stands ? [stands, " since ", time(start)] : [time(start), " to ", time(end)];
  return [place, ...span, ...(named ? [", named at ", time(named)] : [])];
}

const detailOf = (entry) => entry.detail && make("p", { className: "detail" }, entry.detail);
const lapseOf = (entry) => entry.lapse && make("p", { className: "lapse" }, entry.lapse);

// A time is found whether it is written as on the page, or in ISO 8601 as in the tables.
const searchable = (text) => text.toLowerCase().replace(/(\d{4}-\d\d-\d\d)t/g, "$1 ").replace(/(:\d\d(\.\d+)?)z/g, "$1 utc");

function textOf(entry) {
  const { start, end, named } = entry.timing;
  const words = [entry.title, entry.tag, placeOf(entry), start, named, entry.stands ? "still stands" : end, entry.lapse];
  return searchable([...words, entry.id.replace("-", " "), entry.id].join(" "));
}

// A button that is switched off keeps the keyboard's focus, which a disabled one would lose.
const allow = (button, isAllowed) => button.setAttribute("aria-disabled", !isAllowed);

class EntryList {
  constructor(holder, { ids, whenEmpty }, pageSize, onChoose) {
    Object.assign(this, { pageSize, onChoose, whenEmpty, page: 0, current: null });
    this.all = this.found = ids.map((id) => entries.get(id));
    this.query = make("input", { type: "search", placeholder: "Search", ariaLabel: "Search this list" });
    this.order = make("select", { ariaLabel: "Order" }, ...Object.keys(ORDERS).map((name) => make("option", {}, name)));
    this.order.hidden = !this.all[0]?.timing.start;
    this.query.oninput = this.order.onchange = () => this.refine();
    this.items = make("ul", { className: "entries" });
    this.count = make("span", { role: "status" });
    [this.back, this.forward] = [["‹", "Previous page", -1], ["›", "Next page", 1]].map(([sign, ariaLabel, step]) =>
      make("button", { type: "button", ariaLabel, onclick: () => this.turnTo(this.page + step) }, sign),
    );
    const pager = make("span", { className: "pager" }, this.back, this.count, this.forward);
    const tools = make("div", { className: "bar" }, this.query, this.order, pager);
    tools.hidden = this.all.length <= pageSize;
    this.empty = make("p");
    holder.append(tools, this.items, this.empty);
    this.turnTo(0);
  }

  refine() {
    const wanted = searchable(this.query.value).trim();
    this.found = ORDERS[this.order.value](this.all.filter((entry) => textOf(entry).includes(wanted)));
    this.turnTo(0);
  }

  turnTo(page) {
    const last = Math.max(Math.ceil(this.found.length / this.pageSize) - 1, 0);
    this.page = Math.min(Math.max(page, 0), last);
    const first = this.page * this.pageSize;
    const shown = this.found.slice(first, first + this.pageSize);
    this.items.replaceChildren(...shown.map((entry) => make("li", {}, this.link(entry))));
    this.count.textContent = `${thousands(Math.min(first + 1, this.found.length))} to ${thousands(first + shown.length)} of ${thousands(this.found.length)}`;
    this.empty.textContent = this.all.length ? "Nothing matches." : this.whenEmpty;
    this.empty.hidden = shown.length > 0;
    allow(this.back, this.page > 0);
    allow(this.forward, this.page < last);
    this.markCurrent();
  }

  link(entry) {
    const link = make("a", { href: `#${entry.id}` }, ...heading(entry), make("p", {}, ...whenOf(entry)), lapseOf(entry), detailOf(entry));
    link.style.borderColor = entry.colour ?? "";
    link.onclick = () => this.onChoose(this, link);
    return link;
  }

  markCurrent() {
    for (const link of this.items.querySelectorAll("a")) link.ariaCurrent = link.hash === `#${this.current?.id}` ? "true" : null;
  }

  // Mark an entry as the chosen one, and turn to its page if this list has it.
  show(entry) {
    this.current = entry;
    const page = Math.floor(this.found.indexOf(entry) / this.pageSize);
    if (page >= 0 && page !== this.page) this.turnTo(page);
    else this.markCurrent();
  }
}
