// The charts. Each is drawn afresh, in pixels, from the whole state.

const PAD = { left: 54, right: 10, top: 8, bottom: 20 };
const MOST_MARKS = 40;

// An axis from `low` to `high` with round ticks. If `widen`, it ends on ticks.
function axis(low, high, label, { ticks = 4, least = 0, widen = false } = {}) {
  const rough = Math.max(high / ticks - low / ticks, least) || 1;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * ([1, 2, 5].find((times) => times * decade >= rough) ?? 10);
  const first = (widen ? Math.floor : Math.ceil)(low / step);
  const last = (widen ? Math.ceil : Math.floor)(high / step);
  const values = Array.from({ length: last - first + 1 }, (_, at) => (first + at) * step);
  if (widen) [low, high] = [first * step, last * step];
  return { values, label, share: (value) => (value - low) / (high - low || 1) };
}

// Clears a chart and draws its axes. Returns it, and the map from data to pixels.
function frame(id, across, up, unit) {
  const root = byId(id);
  const box = root.getBoundingClientRect();
  const [right, bottom] = [box.width - PAD.right, box.height - PAD.bottom];
  const x = (value) => PAD.left + across.share(value) * (right - PAD.left);
  const y = (value) => bottom - up.share(value) * (bottom - PAD.top);
  const tick = (x, y, anchor, text) => svg("text", { class: "tick", x, y, "text-anchor": anchor }, text);
  root.replaceChildren(tick(right, bottom + 14, "end", unit));
  for (const value of up.values) {
    root.append(svg("line", { class: "grid", x1: PAD.left, x2: right, y1: y(value), y2: y(value) }));
    root.append(tick(PAD.left - 8, y(value), "end", up.label(value)));
  }
  for (const value of across.values.filter((value) => x(value) < right - 66)) {
    root.append(tick(x(value), bottom + 14, "middle", across.label(value)));
  }
  return { root, x, y, right, tick };
}

function curve({ root, x, y }, points, colour, marked) {
  const pixels = points.map(([across, up]) => [x(across), y(up)]);
  root.append(svg("polyline", { class: `curve ${colour}`, points: pixels.join(" ") }));
  for (const [cx, cy] of marked ? pixels : pixels.slice(-1)) {
    root.append(svg("circle", { class: `mark ${colour}`, cx, cy, r: 2.8 }));
  }
}

function drawConvergence(rows, tolerance) {
  const power = (value) => Math.log10(Math.max(value, 1e-16)); // 0 lies at machine precision
  const [change, error] = [1, 2].map((column) =>
    rows.filter((row) => row[column] !== null).map((row) => [row[0], power(row[column])]),
  );
  const powers = [...change, ...error].map((point) => point[1]);
  const last = Math.max(2, ...rows.map((row) => row[0]));
  const [low, high] = [Math.min(power(tolerance), -1, ...powers), Math.max(0, ...powers)];
  const chart = frame(
    "convergence",
    axis(0, last, count, { ticks: 7, least: 1 }),
    axis(Math.floor(low), Math.ceil(high), (value) => figure(10 ** value), { ticks: 5, least: 1 }),
    "iteration",
  );
  if (tolerance) {
    const y = chart.y(power(tolerance));
    chart.root.append(svg("line", { class: "goal", x1: PAD.left, x2: chart.right, y1: y, y2: y }));
    chart.root.append(chart.tick(PAD.left + 4, y - 8, "start", "tolerance"));
  }
  curve(chart, error, "second", rows.length <= MOST_MARKS);
  curve(chart, change, "first", rows.length <= MOST_MARKS);
  const latest = rows.at(-1);
  write(byId("change"), change.length ? `● change in x ${figure(latest[1], 2)}` : "");
  write(byId("error"), error.length ? `● error ${figure(latest[2], 2)}` : "");
}

const WORST_SCORE = -1; // lower ones are drawn there, or they would flatten the rest

function drawPath({ path, k, explained, standard_error, chose }) {
  const shown = (score) => Math.max(WORST_SCORE, score);
  const ends = (point) => [-1, 1].map((side) => shown(point.explained + side * point.standard_error));
  const reach = path.flatMap(ends);
  const chart = frame(
    "path",
    axis(0, Math.max(k, ...path.map((point) => point.k)) * 1.1 + 1, count, { ticks: 7, least: 1 }),
    axis(Math.min(0, ...reach), Math.max(0.1, ...reach), figure, { widen: true }),
    "K",
  );
  for (const point of path) {
    const [low, high] = ends(point).map(chart.y);
    chart.root.append(svg("path", { class: "goal", d: `M${chart.x(point.k)} ${low}V${high}` }));
  }
  curve(chart, path.map((point) => [point.k, shown(point.explained)]), "first", true);
  chart.root.append(svg("circle", { class: "mark second", cx: chart.x(k), cy: chart.y(shown(explained)), r: 5 }));
  const caveat = chose.length ? " · somewhat optimistic: these folds also chose the model" : "";
  write(byId("held-out"), `${explained.toFixed(3)} ± ${standard_error.toFixed(3)} at K = ${k}${caveat}`);
}

function drawTraffic(points) {
  const [seconds, sent] = points.at(-1) ?? [0, 0];
  const chart = frame(
    "traffic",
    axis(0, seconds || 1, figure, { ticks: 7 }),
    axis(0, Math.max(sent, 100), amount, { ticks: 3, widen: true }),
    "seconds",
  );
  write(byId("sent"), `${amount(sent)} sent between agents`);
  if (!points.length) return;
  const outline = [[points[0][0], 0], ...points, [seconds, 0]];
  const pixels = outline.map(([across, up]) => [chart.x(across), chart.y(up)]);
  chart.root.append(svg("polygon", { class: "area first", points: pixels.join(" ") }));
  curve(chart, points, "first", false);
}

let listed = "";

function drawX(x) {
  const entries = (x?.entries ?? []).filter((entry) => entry[1] !== null);
  const values = entries.map((entry) => entry[1]);
  const [low, high] = values.length ? [Math.min(0, ...values), Math.max(0, ...values)] : [-1, 1];
  const chart = frame(
    "x",
    axis(0, x?.n ?? 1, count, { ticks: 6, least: 1 }),
    axis(low, high, figure, { ticks: 5 }),
    "index",
  );
  for (const [index, value] of entries) {
    const [across, up] = [chart.x(index), chart.y(value)];
    const r = entries.length <= MOST_MARKS ? 3.2 : 1.8;
    chart.root.append(
      svg("path", { class: "curve first", d: `M${across} ${chart.y(0)}V${up}` }),
      svg("circle", { class: "mark first", cx: across, cy: up, r }),
    );
  }
  const facts = x && [
    x.column !== null && `column ${x.column} of b`,
    `${count(x.k)} of ${count(x.n)} entries are not zero`,
    x.k > entries.length && `the largest ${entries.length} shown`,
    x.complex && "magnitudes",
  ];
  write(byId("sparsity"), facts ? facts.filter(Boolean).join(" · ") : "");
  const rows = entries
    .sort((one, other) => Math.abs(other[1]) - Math.abs(one[1]))
    .map(([index, value, name]) => [name ?? `x[${index}]`, figure(value, 5)]);
  if (listed === JSON.stringify(rows)) return;
  listed = JSON.stringify(rows);
  byId("entries").replaceChildren(
    ...rows.map(([name, value]) => html("li", {}, html("span", { class: "typed" }, name), html("b", {}, value))),
  );
}
