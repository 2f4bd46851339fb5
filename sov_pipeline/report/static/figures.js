// Each kind of chart, as Plotly's traces and layout, and the entries of its legend.
//
// A `view` holds the chart's declaration, its `columns`, the numbers of the `rows` chosen, the `fields` to draw, the
// value `scale`, the `hidden` series and the `width`. A trace's `customdata` holds its true values, whatever the scale
// or the stacking does to their positions, and hover labels read from there.

const INK = "#1c2330";
const GREY = "#7d8590";
const GAIN = "#0072b2";
const LOSS = "#d55e00";
const GRID = "#e9ecf0";
const DASHES = ["solid", "dash", "dot", "dashdot", "longdash"];
const HATCHES = ["", "/", ".", "\\", "x", "-", "|", "+"];
const SPIKE = { showspikes: true, spikemode: "across", spikethickness: 1, spikedash: "solid", spikecolor: GREY };

// Plotly reads a little HTML and %{templates} in its texts, and users name portfolios.
const plain = (text) => String(text).replace(/[&<>%]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const isoDate = (day) => new Date(day * 864e5).toISOString().slice(0, 10);
const midMonth = (day) => `${isoDate(day).slice(0, 8)}15`;
const orNull = (value) => (Number.isNaN(value) ? null : value);
const titled = (field) => plain(field.unit ? `${field.label} (${field.unit})` : field.label);
const faded = (colour, opacity) => colour + Math.round(255 * opacity).toString(16).padStart(2, "0");

const unitOf = (field) => (field.unit === "ratio" ? "" : field.unit.replace(/^(?=[^%])/, " "));
const shown = (field, source = "customdata") => `%{${source}:,.${field.decimals}f}${unitOf(field)}`;

function written(value, decimals) {
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return value.toLocaleString("en", digits).replace("-", "−");
}

// Linear, or linear up to the knee and logarithmic beyond, which unlike a logarithm takes zeros and negative values.
function scaleOf(knee) {
  if (!knee) return { place: (value) => value, axis: () => ({}), note: "" };
  const place = (value) => (value === null ? null : Math.asinh(value / knee));
  const axis = (values, most) => {
    const [low, high] = values.reduce(([a, b], value) => [Math.min(a, value), Math.max(b, value)], [0, 0]);
    const least = (place(high) - place(low)) / most;
    const candidates = [[1, 2, 5], [1, 3], [1]].find((steps) => Math.LN10 / steps.length >= least) ?? [1];
    const ticks = [0];
    for (let power = 0.01; power < 1e9; power *= 10) {
      for (const size of candidates.map((step) => Number((step * power).toPrecision(1)))) {
        if (place(size) - place(ticks.at(-1)) >= 0.7 * least) ticks.push(size);
      }
    }
    const all = [...ticks.slice(1).map((tick) => -tick), ...ticks];
    return { tickvals: all.map(place), ticktext: all.map((tick) => written(tick, String(tick).split(".")[1]?.length ?? 0)) };
  };
  return { place, axis, note: "<br>compressed scale" };
}

// Whether a few values, such as Greece's in 2012, would flatten the rest on a linear scale.
function hasOutliers(columns, rows, fields) {
  const sizes = Float64Array.from(fields.flatMap(({ column }) => rows.map((row) => Math.abs(columns[column][row]))).filter(Number.isFinite)).sort();
  return sizes.at(-1) > 6 * sizes[Math.floor(0.75 * (sizes.length - 1))];
}

function valueAxis(view, traces, most) {
  const title = view.fields.length > 1 ? plain(view.chart.axis) : titled(view.fields[0]);
  const values = traces.flatMap((trace) => trace.customdata ?? []).filter(Number.isFinite);
  return { title: { text: title + view.scale.note }, ...view.scale.axis(values, most) };
}

// The rows of each series, with its look, in the order of the legend.
function seriesOf({ chart, columns, rows, looks, colours }) {
  const [by] = chart.by;
  if (!by) return [{ rows }];
  const groups = new Map();
  for (const row of rows) {
    if (!groups.has(columns[by][row])) groups.set(columns[by][row], []);
    groups.get(columns[by][row]).push(row);
  }
  const known = { country: looks.assets, asset: looks.assets, portfolio: looks.portfolios }[by];
  const names = known ? [...known.keys()].filter((name) => groups.has(name)) : [...groups.keys()];
  return names.map((name, k) => ({
    name,
    rows: groups.get(name),
    ...(known?.get(name) ?? { label: name, colour: colours[k % colours.length], texture: 0 }),
  }));
}

// A series' dates and values, with a null at each gap so that no line crosses it.
function path({ columns }, rows, column) {
  const x = [];
  const y = [];
  for (const row of rows) {
    if (columns.after_gap[row] && x.length) {
      x.push(x.at(-1) + 864e5);
      y.push(null);
    }
    x.push(columns.date[row] * 864e5);
    y.push(orNull(columns[column][row]));
  }
  return { x, y };
}

// The outline of the area between two edges, closed piece by piece around the nulls.
function outline(days, lower, upper) {
  const x = [];
  const y = [];
  for (let first = 0, end = 0; first < days.length; first = end + 1) {
    for (end = first; end < days.length && upper[end] !== null && lower[end] !== null; ) end++;
    if (end === first) continue;
    const add = (edge, k, shift = 0) => {
      x.push(days[k] + shift);
      y.push(edge[k]);
    };
    const half = end - first === 1 ? 432e5 : 0; // a lone day would have no width
    add(upper, first, -half);
    for (let k = first; k < end; k++) add(upper, k, half);
    for (let k = end - 1; k >= first; k--) add(lower, k, half);
    add(lower, first, -half);
    x.push(null);
    y.push(null);
  }
  return { x, y, mode: "lines", fill: "toself", line: { width: 0 }, hoverinfo: "skip" };
}

// Plotly's shared label would borrow a nearby day's value for a series in a gap, so the page makes its own
// from `readings`: for each series, its legend entry, its field, and its dates and values.
function overTime(view, traces, legend, readings, axis = {}) {
  const days = view.rows.map((row) => view.columns.date[row]);
  const [first, last] = [Math.min, Math.max].map((pick) => days.reduce((a, b) => pick(a, b), days[0]));
  const room = view.chart.kind === "columns" || first === last ? 31 : Math.max((last - first) / 200, 1);
  const range = [first - room, last + room].map(isoDate);
  const layout = {
    height: view.width < 700 ? 280 : 360,
    hovermode: "x",
    hoverdistance: 25,
    xaxis: { type: "date", range, showgrid: false, ticks: "outside", tickangle: 0, nticks: view.width < 700 ? 4 : 0, ...SPIKE },
    yaxis: { ...valueAxis(view, traces, 10), ...axis },
  };
  return { traces, layout, legend, readings };
}

function lines(view) {
  const { chart, fields, scale, colours, hidden } = view;
  const all = seriesOf(view);
  const traces = [];
  const legend = [];
  const readings = [];
  const jumps = []; // the rows at which a window makes the first field jump
  const own = fields.filter((field) => !field.backdrop && field.mark !== "band");
  for (const field of fields) {
    const shared = field.backdrop || !chart.by.length;
    for (const series of shared ? all.slice(0, 1) : all) {
      const ownColour = field.mark === "crosses" ? "#b3122e" : colours[Math.max(own.indexOf(field), 0)];
      const colour = field.backdrop ? GREY : shared ? ownColour : series.colour;
      const key = shared ? field.column : series.name;
      const label = shared ? field.label : series.label;
      const dash = field.mark === "dashed" ? "dash" : DASHES[(shared ? 0 : series.texture) % DASHES.length];
      const { x, y } = path(view, series.rows, field.column);
      if (y.every((value) => value === null)) continue;
      const opacity = 0.2 + 0.15 * legend.filter((entry) => entry.mark === "band" && entry.colour === colour).length;
      legend.push({ key, label, colour, mark: field.mark, dash, opacity });
      if (hidden.has(key)) continue;
      const trace = { meta: [series.name ?? null, field.column], x, y: y.map(scale.place) };
      const hover = { customdata: y, hoverinfo: "none" };
      const upper = field.upper && path(view, series.rows, field.upper).y;
      readings.push({ entry: legend.at(-1), field, x, values: y, upper });
      if (field.mark === "band") {
        traces.push({ ...outline(x, trace.y, upper.map(scale.place)), fillcolor: faded(colour, 0.22) });
      } else if (field.mark === "dots" || field.mark === "crosses") {
        const marker = field.mark === "dots" ? { size: 2.5, opacity: 0.6 } : { size: 6, symbol: "x" };
        traces.push({ ...trace, ...hover, mode: "markers", marker: { ...marker, color: colour } });
      } else {
        const line = { color: colour, dash, width: x.length > 500 ? 1.3 : 1.8 };
        traces.push({ ...trace, ...hover, mode: "lines", line });
        if (chart.window && field === chart.fields[0]) jumps.push(...series.rows.filter((row) => view.columns[chart.window.column][row]));
        // A value between two gaps makes no line.
        const lone = [...y.keys()].filter((k) => y[k] !== null && (y[k - 1] ?? null) === null && (y[k + 1] ?? null) === null);
        if (lone.length) {
          const at = { x: lone.map((k) => x[k]), y: lone.map((k) => trace.y[k]) };
          traces.push({ ...at, mode: "markers", marker: { size: 4, color: colour }, hoverinfo: "skip" });
        }
      }
    }
  }
  if (jumps.length) {
    const { column, label } = chart.window;
    const [x, y] = ["date", chart.fields[0].column].map((name) => jumps.map((row) => view.columns[name][row]));
    const marker = { symbol: "circle-open", size: 10, color: INK, line: { width: 1.5 } };
    legend.push({ key: column, label, colour: INK, mark: "rings" });
    const rings = { meta: [null, column], x: x.map((day) => day * 864e5), y: y.map(scale.place), mode: "markers", marker, hoverinfo: "skip" };
    if (!hidden.has(column)) traces.push(rings);
  }
  return overTime(view, traces, legend, readings);
}

// Plotly's own stacking would fill gaps with zeros, and fold negative parts into the others.
// The series that are off make one grey band, so that the stack still shows the whole.
function stack(view) {
  const { columns, hidden } = view;
  const [field] = view.fields;
  const all = seriesOf(view);
  const starts = new Map(); // for each day, whether every series begins anew on it
  for (const row of view.rows) starts.set(columns.date[row], (starts.get(columns.date[row]) ?? true) && columns.after_gap[row]);
  const days = [...starts.keys()].sort((a, b) => a - b).flatMap((day, k, sorted) => (k && starts.get(day) ? [sorted[k - 1] + 0.5, day] : [day]));
  const places = new Map(days.map((day, k) => [day, k]));
  const x = days.map((day) => day * 864e5);
  const tops = { 1: days.map(() => 0), [-1]: days.map(() => 0) };
  const areas = [];
  const edges = [];
  const readings = [];
  const legend = all.map(({ name, label, colour, texture }) => ({ key: name, label, colour, mark: "area", texture }));
  const off = all.filter(({ name }) => hidden.has(name));
  const rest = { name: "others", label: "The others", colour: "#c3c9d1", texture: 0, rows: off.flatMap(({ rows }) => rows) };
  if (off.length) legend.push({ key: rest.name, label: rest.label, colour: rest.colour, mark: "area", members: off.map(({ name }) => name) });
  for (const series of [...all.filter(({ name }) => !hidden.has(name)), ...(off.length ? [rest] : [])]) {
    const values = days.map(() => null);
    for (const row of series.rows) {
      const value = orNull(columns[field.column][row]);
      if (value !== null) values[places.get(columns.date[row])] += value;
    }
    for (const side of [1, -1].filter((sign) => values.some((value) => sign * value > 0))) {
      const lower = [...tops[side]];
      tops[side] = lower.map((top, k) => top + (side * values[k] > 0 ? values[k] : 0));
      const shape = HATCHES[series.texture % HATCHES.length];
      areas.push({
        ...outline(x, lower, values.map((value, k) => (value === null ? null : tops[side][k]))),
        fillcolor: series.colour,
        fillpattern: { shape, bgcolor: series.colour, fgcolor: "#fff", size: 6 },
      });
    }
    // Unseen, for the pointer to find.
    edges.push({
      meta: [series.name, field.column],
      x,
      y: values.map((value, k) => (value === null ? null : tops[value < 0 ? -1 : 1][k])),
      customdata: values,
      hoverinfo: "none",
      mode: "lines",
      line: { color: series.colour, width: 0 },
    });
    readings.push({ entry: legend.find(({ key }) => key === series.name), field, x, values });
  }
  return overTime(view, [...areas, ...edges], legend, readings, { rangemode: "tozero" });
}

function columnsOverTime(view) {
  const { columns, rows, fields, colours, hidden } = view;
  const legend = fields.map((field, k) => ({ key: field.column, label: field.label, colour: colours[k], mark: "area" }));
  const x = rows.map((row) => Date.parse(midMonth(columns.date[row])));
  const readings = fields
    .map((field, k) => ({ entry: legend[k], field, x, values: rows.map((row) => orNull(columns[field.column][row])) }))
    .filter(({ entry }) => !hidden.has(entry.key));
  const traces = readings.map(({ entry, values }) => ({
    type: "bar",
    meta: [null, entry.key],
    x,
    y: values,
    customdata: values,
    hoverinfo: "none",
    width: 25 * 864e5,
    marker: { color: entry.colour },
  }));
  const figure = overTime(view, traces, legend, readings);
  figure.layout.barmode = "relative";
  return figure;
}

function categoryAxis({ looks, width }, names) {
  const label = (name) => (width < 500 && name.length === 2 ? name : looks.assets.get(name).label);
  const ticks = { tickvals: names, ticktext: names.map((name) => plain(label(name))), ticklabelstandoff: 6 };
  return { type: "category", range: [names.length - 0.5, -0.5], showgrid: false, ...ticks };
}

// Of two fields the first is hollow, as the colours are the countries'.
function bars(view) {
  const { chart, columns, rows, fields, looks, scale, hidden } = view;
  const names = rows.map((row) => columns[chart.by[0]][row]);
  const colour = names.map((name) => looks.assets.get(name).colour);
  const hatches = names.map((name) => HATCHES[looks.assets.get(name).texture % HATCHES.length]);
  const hollow = (field) => field !== fields.at(-1);
  const traces = fields.filter((field) => !hidden.has(field.column)).map((field) => {
    const values = rows.map((row) => orNull(columns[field.column][row]));
    const errors = field.error && rows.map((row) => orNull(columns[field.error][row]));
    return {
      type: "bar",
      orientation: "h",
      name: plain(field.label),
      meta: [null, field.column],
      y: names,
      x: values.map(scale.place),
      customdata: values,
      hovertext: names.map((name) => plain(looks.assets.get(name).label)),
      hovertemplate: `%{hovertext}<br>%{fullData.name}: ${shown(field)}<extra></extra>`,
      marker: {
        color: hollow(field) ? "#fff" : colour,
        line: { color: colour, width: 1.5 },
        pattern: { shape: hollow(field) ? "" : hatches, fillmode: "overlay", bgcolor: "#fff", fgopacity: 0.8, size: 7, solidity: 0.15 },
      },
      ...(errors
        ? { error_x: { array: errors, color: GREY, thickness: 1.2, width: 3 } }
        : { text: values.map((value) => (value === null ? "" : written(value, field.decimals))), textposition: "outside" }),
      textfont: { size: view.width < 700 ? 10 : 11 },
      constraintext: "none",
      cliponaxis: false,
    };
  });
  // Room beyond the longest bars, for their labels and whiskers.
  const ends = traces.flatMap(({ x, error_x }) => x.map((end, k) => end + (error_x?.array[k] ?? 0)));
  const [low, high] = [Math.min(0, ...ends), Math.max(0, ...ends)];
  const room = ((high - low || 1) * 50) / (view.width - 180);
  const layout = {
    height: 90 + names.length * (fields.length > 1 ? (view.width < 700 ? 27 : 32) : 20),
    bargap: 0.22,
    bargroupgap: 0.1,
    xaxis: { ...valueAxis(view, traces, view.width / 70), range: [low && low - room, high && high + room] },
    yaxis: categoryAxis(view, names),
  };
  const legend = fields.map((field) => ({ key: field.column, label: field.label, colour: GREY, mark: hollow(field) ? "hollow" : "area" }));
  return { traces, layout, legend: fields.length > 1 ? legend : [] };
}

// Each bar starts at its field's `base`. A backdrop, such as the benchmark, is hollow.
function waterfall(view) {
  const { chart, columns, rows, fields, hidden } = view;
  const names = rows.map((row) => columns[chart.by[0]][row]);
  const known = fields.filter(({ column }) => rows.some((row) => !Number.isNaN(columns[column][row])));
  const traces = known.filter(({ column }) => !hidden.has(column)).map((field) => {
    const values = rows.map((row) => orNull(columns[field.column][row]));
    const colour = values.map((value, k) => (chart.totals.includes(names[k]) ? INK : value < 0 ? LOSS : GAIN));
    return {
      type: "bar",
      orientation: "h",
      name: plain(field.label),
      meta: [null, field.column],
      y: names,
      x: values,
      base: rows.map((row) => columns[field.base][row]),
      customdata: values,
      hovertemplate: `%{y}<br>%{fullData.name}: ${shown(field)}<extra></extra>`,
      marker: { color: field.backdrop ? "#fff" : colour, line: { color: field.backdrop ? GREY : colour, width: 1.5 } },
      text: values.map((value) => (value === null ? "" : written(value, field.decimals))),
      textposition: "outside",
      textfont: { size: 11 },
      constraintext: "none",
      cliponaxis: false,
    };
  });
  const ends = traces.flatMap(({ x, base }) => x.map((size, k) => size + base[k]));
  const [low, high] = [Math.min(0, ...ends), Math.max(0, ...ends)];
  const room = ((high - low || 1) * 50) / (view.width - 180);
  const layout = {
    height: 90 + names.length * (traces.length > 1 ? 42 : 30),
    bargap: 0.25,
    bargroupgap: 0.12,
    xaxis: { title: { text: plain(chart.axis) }, range: [low - room, high + room] },
    yaxis: { type: "category", range: [names.length - 0.5, -0.5], showgrid: false, ticklabelstandoff: 6 },
  };
  const legend = known.map((field) => ({ key: field.column, label: field.label, colour: field.backdrop ? GREY : INK, mark: field.backdrop ? "hollow" : "area" }));
  return { traces, layout, legend: known.length > 1 ? legend : [] };
}

// Lines and named dots, against the first field.
function curve({ chart, columns, rows, fields: [across, ...fields], hidden, width }) {
  const colours = [INK, GREY, GAIN, LOSS];
  const drawn = fields
    .map((field, k) => ({ field, colour: colours[k], own: rows.filter((row) => !Number.isNaN(columns[field.column][row])) }))
    .filter(({ own }) => own.length);
  const dash = (field) => (field.mark === "dashed" ? "dash" : "solid");
  const traces = drawn.filter(({ field }) => !hidden.has(field.column)).map(({ field, colour, own }) => ({
    meta: [null, field.column],
    x: own.map((row) => columns[across.column][row]),
    y: own.map((row) => columns[field.column][row]),
    mode: field.mark === "dots" ? "markers" : "lines",
    line: { color: colour, dash: dash(field), width: 1.6 },
    marker: { color: colour, size: 7, opacity: 0.8 },
    hovertext: own.map((row) => plain(columns[chart.by[0]][row] || field.label)),
    hovertemplate: `%{hovertext}<br>${shown(across, "x")}: ${shown(field, "y")}<extra></extra>`,
  }));
  const layout = {
    height: width < 700 ? 300 : 400,
    hovermode: "closest",
    xaxis: { title: { text: titled(across) }, rangemode: "tozero" },
    yaxis: { title: { text: plain(chart.axis) }, zeroline: false },
  };
  const legend = drawn.map(({ field, colour }) => ({ key: field.column, label: field.label, colour, mark: field.mark, dash: dash(field) }));
  return { traces, layout, legend };
}

function colourBar(field) {
  return { title: { text: titled(field), side: "right" }, thickness: 10, outlinewidth: 0, xpad: 4 };
}

function matrix(view) {
  const { chart, columns, rows, width, looks } = view;
  const [field] = view.fields;
  const names = [...new Set(rows.flatMap((row) => chart.by.map((by) => columns[by][row])))].sort();
  const z = names.map(() => names.map(() => null));
  for (const row of rows) {
    const [a, b] = chart.by.map((by) => names.indexOf(columns[by][row]));
    z[a][b] = z[b][a] = orNull(columns[field.column][row]);
  }
  const side = Math.min(width - 100, Math.max((width < 700 ? 30 : 44) * names.length, 220), 900);
  const trace = {
    type: "heatmap",
    x: names,
    y: names,
    z,
    zmin: -1,
    zmax: 1,
    colorscale: [[0, "#e08214"], [0.5, "#f7f7f7"], [0.75, "#bcd9ee"], [1, "#3f8fd0"]],
    colorbar: colourBar(field),
    xgap: 1,
    ygap: 1,
    hoverongaps: false,
    hovertext: names.map((a) => names.map((b) => plain(`${looks.assets.get(a).label} and ${looks.assets.get(b).label}`))),
    hovertemplate: `%{hovertext}: ${shown(field, "z")}<extra></extra>`,
    texttemplate: side / names.length >= 22 ? shown(field, "z") : "",
    textfont: { color: "#000", size: side / names.length >= 34 ? 12 : 8 },
  };
  const axis = { type: "category", showgrid: false, tickfont: { size: side / names.length < 26 ? 9 : 12 } };
  const layout = { width: side + 100, height: side + 60, xaxis: axis, yaxis: { ...axis, autorange: "reversed" } };
  return { traces: [trace], layout, legend: [] };
}

function calendar(view) {
  const { columns, rows } = view;
  const [field] = view.fields;
  const all = seriesOf(view);
  const trace = {
    type: "heatmap",
    x: all[0].rows.map((row) => midMonth(columns.month[row])),
    y: all.map(({ name }) => name),
    z: all.map((series) => series.rows.map((row) => columns[field.column][row])),
    zmin: 0,
    zmax: 100,
    colorscale: [[0, "#4a1d00"], [0.5, "#c8600a"], [0.94, "#fbd08a"], [1, "#e3edf5"]],
    colorbar: { ...colourBar(field), lenmode: "pixels", len: Math.min(60 + 20 * all.length, 240) },
    ygap: 2,
    hovertemplate: `%{y}, %{x|%B %Y}: ${shown(field, "z")} quoted<extra></extra>`,
  };
  const layout = {
    height: 110 + all.length * 19,
    xaxis: { type: "date", showgrid: false, ticks: "outside" },
    yaxis: categoryAxis(view, trace.y),
  };
  return { traces: rows.length ? [trace] : [], layout, legend: [] };
}

function scatter({ chart, columns, rows, fields, looks, colours, width }) {
  const [x, y] = fields.map((field) => rows.map((row) => columns[field.column][row]));
  const range = [[...x, ...y].reduce((a, b) => Math.min(a, b), 0) - 0.03, 1.03];
  const trace = {
    x,
    y,
    mode: "markers",
    marker: { color: colours[0], size: 6, opacity: 0.6 },
    hovertext: rows.map((row) => plain(chart.by.map((by) => looks.assets.get(columns[by][row]).label).join(" and "))),
    hovertemplate: `%{hovertext}<br>modelled ${shown(fields[0], "x")}, empirical ${shown(fields[1], "y")}<extra></extra>`,
  };
  const side = Math.min(width, width < 700 ? 360 : 500);
  const layout = {
    width: side,
    height: side,
    xaxis: { title: { text: titled(fields[0]) }, range },
    yaxis: { title: { text: titled(fields[1]) }, range: [...range] },
    shapes: [{ type: "line", x0: -1, y0: -1, x1: 1, y1: 1, line: { color: GREY, width: 1, dash: "dash" } }],
  };
  return { traces: [trace], layout, legend: [] };
}

function figureOf(view) {
  const kinds = { lines, stack, columns: columnsOverTime, bars, matrix, calendar, scatter, waterfall, curve };
  const { layout, ...figure } = kinds[view.chart.kind](view);
  const axis = (own) => ({
    automargin: true,
    gridcolor: GRID,
    zerolinecolor: "#aab2bd",
    ...own,
    title: { standoff: 8, font: { size: 12 }, ...own.title },
  });
  const common = {
    width: view.width,
    margin: { l: 10, r: 10, t: 28, b: 10 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: INK },
    hoverlabel: { bgcolor: "#fff", bordercolor: GREY, font: { color: INK }, namelength: -1 },
    showlegend: false,
    // On a touch screen a drag must scroll the page, until the reader picks the zoom tool.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
  };
  return { ...figure, layout: { ...common, ...layout, xaxis: axis(layout.xaxis), yaxis: axis(layout.yaxis) } };
}
