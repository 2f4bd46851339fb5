// The page's subjects, controls, legends, tooltip and printing. A choice made on one exhibit applies to every other that offers it.

const PRINTED_WIDTH = 680; // what fits A4 and Letter within the page's margins
const PERIODS = [["All", Infinity], ["5 years", 1826], ["1 year", 365], ["3 months", 92]];
const MOST_IN_A_TOOLTIP = 14;
const LARGEST_BANDS = 5; // that a stack starts with
const CONFIG = { displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d"]], showTips: false };

const data = JSON.parse(document.getElementById("data").textContent);
const looks = { assets: new Map(data.looks.assets), portfolios: new Map(data.looks.portfolios) };
const LONGEST_LEGEND = 24; // beyond which it lists only the series that are drawn
const portfolios = data.exhibits.find(({ name }) => name === "headline")?.choices.combinations.flat() ?? [];
// What the charts share: the period, the portfolio that was chosen, and the portfolios and assets clicked in a legend.
const shared = { period: 0, portfolio: null, toggled: { portfolio: new Map(), asset: new Map() } };
let printing = false;

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function control(title, labels, selected, choose) {
  const options = labels.map((label, k) => element("option", { selected: k === selected }, label));
  const select = element("select", { name: title, onchange: () => choose(select.selectedIndex) }, ...options);
  return element("label", { className: title === "Portfolio" ? "control portfolio" : "control" }, element("span", {}, title), select);
}

// Colours and numbers only: no text of a user's goes into this markup.
function swatch({ colour, mark, dash, opacity, texture }) {
  const pattern = { dash: "6 3", dot: "2 2", dashdot: "6 2 2 2", longdash: "10 3" }[dash] ?? "";
  const line = `<path d="M0 6H22" stroke="${colour}" stroke-width="3" stroke-dasharray="${pattern}"/>`;
  const hatch = texture ? '<path d="M2 12L10 0M9 12L17 0M16 12L24 0" stroke="#fff" stroke-width="1.5"/>' : "";
  const shapes = {
    area: `<rect width="22" height="12" fill="${colour}"/>${hatch}`,
    band: `<rect width="22" height="12" fill="${colour}" opacity="${opacity}"/>`,
    hollow: `<rect x="1" y="1" width="20" height="10" fill="#fff" stroke="${colour}" stroke-width="1.5"/>`,
    dots: `<circle cx="11" cy="6" r="2.5" fill="${colour}"/>`,
    rings: `<circle cx="11" cy="6" r="4.5" fill="none" stroke="${colour}" stroke-width="1.5"/>`,
    crosses: `<path d="M7 2l8 8m0-8l-8 8" stroke="${colour}" stroke-width="2.5"/>`,
  };
  return element("span", { innerHTML: `<svg width="22" height="12" aria-hidden="true">${shapes[mark] ?? line}</svg>` });
}

const tooltip = document.body.appendChild(element("div", { id: "tooltip", hidden: true }));

// The values of the day nearest the pointer, largest first.
function showTooltip(plot, { points, xvals: [pointer], event }, readings, byMonth) {
  const times = points.map((point) => point.data.x[point.pointIndex]);
  const time = times.reduce((a, b) => (Math.abs(b - pointer) < Math.abs(a - pointer) ? b : a));
  const found = readings
    .map((reading) => ({ ...reading, at: reading.x.lastIndexOf(time) }))
    .filter(({ values, at }) => (values[at] ?? null) !== null)
    .sort((a, b) => b.values[b.at] - a.values[a.at]);
  const lines = found.slice(0, MOST_IN_A_TOOLTIP).map(({ entry, field, values, upper, at }) => {
    const ends = [values[at], ...(upper ? [upper[at]] : [])].map((value) => written(value, field.decimals));
    return element("div", {}, swatch(entry), element("span", {}, entry.label), element("b", {}, ends.join(" to ") + unitOf(field)));
  });
  const more = found.length > lines.length ? [`and ${found.length - lines.length} lower`] : [];
  tooltip.replaceChildren(element("b", {}, isoDate(time / 864e5).slice(0, byMonth ? 7 : 10)), ...lines, ...more);
  tooltip.hidden = false;
  const beside = event.clientX < innerWidth / 2 ? event.clientX + 16 : event.clientX - 16 - tooltip.offsetWidth;
  const top = Math.min(plot.getBoundingClientRect().top + 28, innerHeight - tooltip.offsetHeight);
  tooltip.style.left = `${Math.max(Math.min(beside, innerWidth - tooltip.offsetWidth), 0)}px`;
  tooltip.style.top = `${Math.max(top, 0)}px`;
}

function hideTooltip() {
  tooltip.hidden = true;
}

class Exhibit {
  constructor(declared) {
    this.declared = declared;
    this.root = document.getElementById(declared.name);
    this.plot = this.root.querySelector(".plot");
    this.variant = declared.choices.first;
    this.options = { field: 0, scale: 0 };
    this.lead = new Set(declared.lead);
    this.toggled = shared.toggled[declared.by?.[0]] ?? new Map(); // whether each series that the reader has clicked is shown
  }

  get chosen() {
    return this.declared.choices.combinations[this.variant];
  }

  get overTime() {
    return ["lines", "stack", "columns"].includes(this.declared.kind);
  }

  // Move to the combination with this value that keeps most of the other choices.
  choose(column, value) {
    const { columns, combinations } = this.declared.choices;
    const place = columns.indexOf(column);
    if (column === "portfolio" && this.declared.by?.[0] === column) this.draw();
    if (place < 0) return;
    // Its own list says whose rows these are, but that is easily missed.
    if (column === "portfolio") this.root.classList.toggle("of-another", !combinations.some((each) => each[place] === value));
    if (this.chosen[place] === value) return;
    const kept = (combination) => combination.filter((each, k) => each === this.chosen[k]).length;
    const offers = combinations.filter((combination) => combination[place] === value);
    if (!offers.length) return;
    this.variant = combinations.indexOf(offers.reduce((best, next) => (kept(next) > kept(best) ? next : best)));
    this.show();
  }

  show() {
    for (const part of this.root.querySelectorAll("[data-variant]")) part.hidden = Number(part.dataset.variant) !== this.variant;
    const controls = this.root.querySelector(".controls");
    const focused = controls.contains(document.activeElement) && document.activeElement.name;
    controls.replaceChildren(...this.choiceControls(), ...this.viewControls());
    [...controls.querySelectorAll("select")].find((select) => select.name === focused)?.focus();
    this.draw();
  }

  choiceControls() {
    const { columns, titles, combinations, labels } = this.declared.choices;
    return columns.map((column, place) => {
      const offered = new Map();
      combinations.forEach((combination, k) => {
        if (combination.slice(0, place).every((each, j) => each === this.chosen[j])) offered.set(combination[place], labels[k][place]);
      });
      const values = [...offered.keys()];
      return control(titles[place], [...offered.values()], values.indexOf(this.chosen[place]), (k) => chooseEverywhere(column, values[k]));
    });
  }

  viewControls() {
    const { one_field, fields, knee } = this.declared;
    const option = (title, key, labels) =>
      control(title, labels, this.options[key], (k) => {
        this.options[key] = k;
        this.draw();
      });
    return [
      one_field && option("Show", "field", fields.map((field) => field.label)),
      this.overTime && control("Period", PERIODS.map(([label]) => label), shared.period, choosePeriod),
      knee && option("Scale", "scale", ["Automatic", "Linear", "Compressed"]),
    ].filter(Boolean);
  }

  chosenRows() {
    const { columns, length } = this.table;
    const tests = this.declared.choices.columns.map((column, k) => [columns[column], this.chosen[k]]);
    const rows = [];
    for (let row = 0; row < length; row++) if (tests.every(([values, value]) => (values[row] ?? value) === value)) rows.push(row);
    const days = this.overTime ? PERIODS[shared.period][1] : Infinity;
    if (days === Infinity) return rows;
    const last = rows.reduce((latest, row) => Math.max(latest, columns.date[row]), -Infinity);
    return rows.filter((row) => columns.date[row] >= last - days);
  }

  // The series that are off. At first those are the lines that don't lead, or a stack's smaller bands.
  hiddenAmong(rows) {
    const { kind, by, fields } = this.declared;
    const { columns } = this.table;
    const sizes = new Map();
    if (by.length && ["lines", "stack"].includes(kind)) {
      const [names, values] = [columns[by[0]], columns[fields[kind === "stack" ? this.options.field : 0].column]];
      for (const row of rows) sizes.set(names[row], (sizes.get(names[row]) ?? 0) + Math.abs(values[row] || 0));
    }
    const names = [...sizes.keys()].sort((a, b) => sizes.get(b) - sizes.get(a));
    let off = names.some((name) => this.lead.has(name)) ? names.filter((name) => !this.lead.has(name)) : [];
    if (kind === "stack") off = names.length > LARGEST_BANDS + 1 ? names.slice(LARGEST_BANDS) : [];
    const hidden = new Set(off);
    if (by[0] === "portfolio") hidden.delete(shared.portfolio);
    for (const [key, shown] of this.toggled) shown ? hidden.delete(key) : hidden.add(key);
    return hidden;
  }

  // A chart of a subject that isn't shown waits until it is.
  draw() {
    if (!this.table) return;
    this.stale = Boolean(this.root.closest("[hidden]"));
    if (this.stale) return;
    const chart = this.declared;
    this.width = printing ? PRINTED_WIDTH : this.root.clientWidth;
    const rows = this.chosenRows();
    const fields = chart.one_field ? [chart.fields[this.options.field]] : chart.fields;
    const { columns, base } = shared.period ? rebased(chart, this.table.columns, rows, fields) : this.table;
    if (this.overTime) this.caption(rows, base);
    this.hidden = this.hiddenAmong(rows);
    const drawn = chart.kind === "lines" && chart.by.length ? rows.filter((row) => !this.hidden.has(columns[chart.by[0]][row])) : rows;
    const compressed = chart.knee && [hasOutliers(columns, drawn, fields), false, true][this.options.scale];
    const { traces, layout, legend, readings } = figureOf({
      chart,
      columns,
      rows,
      fields,
      scale: scaleOf(compressed ? chart.knee : null),
      hidden: this.hidden,
      width: this.width,
      looks,
      colours: data.colours,
    });
    // A zoom in time outlasts resizing, printing and the legend, but not another choice.
    layout.uirevision = JSON.stringify([this.variant, this.options, this.overTime ? shared.period : [...this.hidden]]);
    layout.yaxis.uirevision = `${layout.uirevision} ${compressed}`;
    // Plotly's reset returns to a plot's first ranges, so other rows need a new plot.
    if (layout.uirevision !== this.plot.layout?.uirevision) Plotly.purge(this.plot);
    Plotly.react(this.plot, traces, layout, CONFIG);
    for (const event of ["plotly_hover", "plotly_unhover"]) this.plot.removeAllListeners(event);
    this.plot.on("plotly_unhover", hideTooltip);
    if (readings) this.plot.on("plotly_hover", (event) => showTooltip(this.plot, event, readings, chart.kind === "columns"));
    const listed = legend.length > LONGEST_LEGEND && chart.by[0] === "portfolio" ? legend.filter(({ key }) => !this.hidden.has(key)) : legend;
    const buttons = listed.map((entry, k) => this.legendButton(entry, k));
    if (legend.some(({ key }) => this.hidden.has(key))) {
      const onclick = () => this.toggle(legend.map(({ key }) => key), true, 0);
      buttons.push(element("button", { type: "button", className: "all", onclick }, "Show all"));
    }
    this.root.querySelector(".legend").replaceChildren(...buttons);
  }

  // The caption was written for the whole history, and starts with its first day.
  caption(rows, base) {
    const caption = this.root.querySelector(".dates:not([hidden])");
    if (!caption) return;
    const whole = (caption.dataset.whole ??= caption.textContent);
    const first = isoDate(rows.reduce((least, row) => Math.min(least, this.table.columns.date[row]), Infinity));
    const text = whole.replace(/^\S+(?= to )/, first).replace(/\. Up to (\S+) only.*/, (note, until) => (until < first ? "" : note));
    caption.textContent = shared.period ? text + (base ? `. Rebased to 100 on ${isoDate(base)}` : "") : whole;
  }

  legendButton(entry, place) {
    const off = this.hidden.has(entry.key);
    const onclick = () => this.toggle(entry.members ?? [entry.key], Boolean(entry.members) || off, place);
    const button = element("button", { type: "button", onclick }, swatch(entry), entry.label);
    button.setAttribute("aria-pressed", !off);
    return button;
  }

  toggle(keys, shown, place) {
    for (const key of keys) this.toggled.set(key, shown);
    for (const chart of charts) if (chart.toggled === this.toggled) chart.draw();
    this.root.querySelector(".legend").children[place]?.focus();
  }
}

// The columns with each level at 100 on the first of these days that all the series have. With none, on its own first.
function rebased({ by }, columns, rows, fields) {
  const series = fields.filter((field) => field.rebased).flatMap(({ column }) => {
    const groups = new Map();
    for (const row of rows.filter((each) => !Number.isNaN(columns[column][each]))) {
      const name = by.length ? columns[by[0]][row] : "";
      groups.has(name) ? groups.get(name).push(row) : groups.set(name, [row]);
    }
    return [...groups.values()].map((own) => ({ column, own }));
  });
  if (!series.length) return { columns };
  const base = Math.max(...series.map(({ own }) => columns.date[own[0]]));
  const scaled = Object.fromEntries(series.map(({ column }) => [column, columns[column].slice()]));
  for (const { column, own } of series) {
    const level = columns[column][own.find((row) => columns.date[row] >= base) ?? own[0]];
    for (const row of own) scaled[column][row] *= 100 / level;
  }
  return { columns: { ...columns, ...scaled }, base };
}

function choosePeriod(period) {
  shared.period = period;
  for (const chart of charts) if (chart.overTime) chart.show();
}

// An address is a place on the page, and the portfolio once one has been chosen: #returns?portfolio=fund.
function addressOf(place) {
  return `#${place}${shared.portfolio === null ? "" : `?${new URLSearchParams({ portfolio: shared.portfolio })}`}`;
}

const placeOf = (hash) => hash.slice(1).split("?")[0];

function chooseEverywhere(column, value) {
  if (column === "portfolio") {
    shared.portfolio = value;
    shared.toggled.portfolio.delete(value);
    history.replaceState(null, "", addressOf(placeOf(location.hash) || "headline"));
    for (const link of document.querySelectorAll('a[href^="#"]:not([data-portfolio])')) link.setAttribute("href", addressOf(placeOf(link.hash)));
  }
  for (const exhibit of exhibits) exhibit.choose(column, value);
}

// Headings rank the rows, with those that have no value last. A name leads to its portfolio's summary.
function makeSortable(table) {
  const names = new Map([...looks.portfolios].map(([name, { label }]) => [label, name]));
  const [body] = table.tBodies;
  for (const { cells: [cell] } of body.rows) {
    const portfolio = names.get(cell.textContent);
    const link = element("a", { href: `#headline?${new URLSearchParams({ portfolio })}` }, cell.textContent);
    link.dataset.portfolio = portfolio;
    cell.replaceChildren(link);
  }
  for (const heading of table.querySelectorAll("th:not(.text)")) {
    const onclick = () => {
      const sign = heading.ariaSort === "descending" ? 1 : -1;
      for (const each of table.querySelectorAll("th")) each.ariaSort = null;
      heading.ariaSort = sign > 0 ? "ascending" : "descending";
      const rank = (row) => sign * parseFloat(row.cells[heading.cellIndex].textContent.replaceAll(",", "").replace("−", "-"));
      body.append(...[...body.rows].sort((a, b) => Number.isNaN(rank(a)) - Number.isNaN(rank(b)) || rank(a) - rank(b) || 0));
    };
    heading.append(element("button", { type: "button", onclick }, ...heading.childNodes));
  }
}

document.querySelectorAll(".sortable table").forEach(makeSortable);
const exhibits = data.exhibits.map((declared) => new Exhibit(declared));
const charts = exhibits.filter((exhibit) => exhibit.plot);
for (const exhibit of exhibits) exhibit.show();
for (const exhibit of exhibits.slice(1)) if (portfolios.length) exhibit.choose("portfolio", exhibits[0].chosen[0]);

for (const event of ["beforeprint", "afterprint"]) {
  addEventListener(event, () => {
    printing = event === "beforeprint";
    for (const chart of charts) chart.draw();
  });
}

addEventListener("scroll", hideTooltip);

let resizing;
addEventListener("resize", () => {
  clearTimeout(resizing);
  resizing = setTimeout(() => {
    for (const chart of charts) if (!printing && chart.width !== chart.root.clientWidth) chart.draw();
  }, 200);
});

// The address names a subject, something in one, or #all.
async function navigate() {
  const portfolio = new URLSearchParams(location.hash.split("?")[1]).get("portfolio");
  if (portfolios.includes(portfolio) && portfolio !== shared.portfolio) chooseEverywhere("portfolio", portfolio);
  const target = document.getElementById(placeOf(location.hash));
  const subject = target?.id === "all" ? null : (target?.closest(".subject") ?? document.getElementById("headline"));
  for (const each of document.querySelectorAll(".subject")) each.hidden = Boolean(subject) && each !== subject;
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = placeOf(link.hash) === (subject?.id ?? "all") ? "page" : null;
    if (link.ariaCurrent) link.parentElement.scrollLeft = link.offsetLeft - 60;
  }
  document.body.classList.add("ready");
  const inside = subject && target && target !== subject;
  if (!inside) scrollTo(0, 0);
  const place = placeOf(location.hash);
  delete document.body.dataset.drawn;
  await new Promise((resume) => setTimeout(resume));
  // One at a time, so that the page can be read and scrolled meanwhile.
  for (const chart of charts.filter(({ root }) => !root.closest("[hidden]"))) {
    // The library is most of the file, so it is only run once a chart needs it.
    if (!window.Plotly) document.body.append(element("script", { text: document.getElementById("library").text }));
    const first = !chart.table;
    chart.table ??= await unpack(chart.declared.rows);
    if (first || chart.stale) chart.draw();
    await new Promise((resume) => setTimeout(resume));
  }
  if (placeOf(location.hash) !== place) return;
  if (inside) target.scrollIntoView();
  document.body.dataset.drawn = subject?.id ?? "all";
}

addEventListener("hashchange", navigate);
await navigate();
