// One item's words and pictures.
function barChart(caption, bars, line, ends, format) {
  const top = Math.max(...bars, ...line) || 1, step = (WIDTH - LEFT) / bars.length;
  const y = (value) => BOTTOM - (value / top) * (BOTTOM - 10);
  const points = line.map((value, at) => `${LEFT + (at + 0.5) * step},${y(value)}`).join(" ");
  return figure(caption, [
    ...bars.map((value, at) =>
      element("rect", { x: LEFT + at * step, y: y(value), width: 0.9 * step, height: BOTTOM - y(value), fill: GREY })),
    element("polyline", { points, fill: "none", stroke: BLUE, "stroke-width": 2 }),
    ...axes(BOTTOM, format(top), ends),
  ]);
}

function costChart(costs) {
  const entries = Object.entries(costs), top = Math.max(...Object.values(costs)) || 1;
  const step = Math.min(HEIGHT / entries.length, 34);
  return figure("Controllable cost", entries.flatMap(([name, cost], at) => [
    element("text", { x: 0, y: (at + 0.45) * step }, `${name}: ${number(cost)}`),
    element("rect", { x: 0, y: (at + 0.55) * step, width: (WIDTH * cost) / top, height: 0.35 * step, fill: BLUE }),
  ]));
}

function lineChart(caption, values, ends) {
  const top = Math.max(...values, 1), low = Math.min(...values, 0);
  const y = (value) => BOTTOM - ((value - low) / (top - low)) * (BOTTOM - 10);
  const points = values.map((value, at) => `${LEFT + ((WIDTH - LEFT) * at) / (values.length - 1 || 1)},${y(value)}`);
  const line = element("polyline", { points: points.join(" "), fill: "none", stroke: BLUE, "stroke-width": 1.5 });
  return figure(caption, [...axes(y(0), number(top), ends), line]);
}

function orderAt(item, position) {
  return item.S != null && position <= item.s ? Math.min(item.S - position, item.cap ?? Infinity) : 0;
}

function policyChart(item) {
  const span = Math.max(Math.abs(item.s), Math.ceil(item.mean_demand), 3);
  const low = item.detail.plain.waits ? Math.min(item.s, 0) - span : 0, high = Math.max(item.s, 0) + span;
  const orders = Array.from({ length: 200 }, (_, at) => orderAt(item, Math.round(low + ((high - low) * at) / 199)));
  return lineChart("Units ordered, by stock position", orders, [number(low), number(high)]);
}

// Stock at the end of each observed period, had the rule been followed.
function stockPath(item) {
  const { lead_time, waits, start } = item.detail.plain, pipeline = Array(lead_time).fill(0);
  let stock = start, position = start;
  return item.series.filter((units) => units != null).map(Math.round).map((units) => {
    const order = orderAt(item, position);
    pipeline.push(order);
    stock += pipeline.shift() - units;
    const expedites = stock <= (item.s_expedite ?? -1) && !(waits && item.S_expedite == null);
    const added = expedites ? (item.S_expedite ?? 0) - stock : 0;
    position += order + added - units;
    return (stock += added);
  });
}

function pictures(item) {
  const found = [];
  if (item.detail) {
    const fit = item.detail.fit, last = fit.low + fit.width * (fit.fitted.length - 1);
    const ends = [`${number(fit.low)} units`, `${number(last)} or more`];
    const caption = item.periods ? "Demand (bars) against its fit (line)" : "Demand, from its mean and deviation";
    found.push(barChart(caption, item.periods ? fit.observed : fit.fitted, fit.fitted, ends, percent));
  }
  if (item.periods) {
    const caption = "History" + (data.run > 1 ? `, as means of ${data.run} periods` : "");
    found.push(barChart(caption, item.series, [], data.labels, number));
  }
  if (item.detail?.controllable_costs) found.push(costChart(item.detail.controllable_costs));
  if (item.detail?.plain && item.S != null) found.push(policyChart(item));
  if (item.detail?.plain && data.run === 1) {
    found.push(lineChart("Stock, simulated on the history", stockPath(item), ["first period", "last"]));
  }
  return found;
}

function facts(item) {
  const found = [];
  if (item.verdict === "optimal") found.push("Checked: no policy of any form costs less under the fitted demand.");
  else if (item.proved === false) found.push("The best policy is only optimal on this range of levels: one beyond it may cost less.");
  if (item.fill_rate != null) found.push(`${percent(item.fill_rate)} of demand is met from stock.`);
  if (item.stock != null) found.push(`Mean stock is ${number(item.stock)}.`);
  if (item.current_min != null) {
    let cost = item.current_cost == null ? "" : `, and cost ${number(item.current_cost)}`;
    if (item.current_controllable_cost != null) cost += `, of which ${number(item.current_controllable_cost)} is controllable`;
    found.push(`The current min and max are ${item.current_min} and ${item.current_max}${cost}.`);
  }
  const replayed = ["plan", "textbook", "heuristic", "current"].filter((name) => item[`backtest_${name}_cost`] != null);
  const unavoidable = item.backtest_unavoidable_cost ?? item.backtest_purchases;
  const costs = replayed.map((name) => `${name} ${number(Math.max(item[`backtest_${name}_cost`] - unavoidable, 0))}`);
  if (costs.length) found.push(`Controllable cost per period in the backtest: ${costs.join(", ")}.`);
  return found.join(" ");
}

function detail(item) {
  const isApproximate = item.status === "approximate";
  const words = item.error ?? (isApproximate ? "Approximate: " : "") + item.rule;
  return [
    element("h2", {}, item.item),
    element("p", { class: item.error || isApproximate ? "warning" : "answer" }, words),
    element("p", { class: "soft" }, facts(item)),
    element("ul", {}, ...item.notes.map((note) => element("li", {}, note))),
    element("div", { class: "side" }, ...pictures(item)),
  ];
}

for (const item of items) {
  item.remarks = item.error ?? item.notes.join(" | ");
  item.words = [item.item, item.distribution, item.remarks].join("\n").toLowerCase();
}
// A column with no way to format it holds text.
const columns = [
  ["item", "Item"], ["periods", "Periods", number], ["mean_demand", "Mean", number], ["distribution", "Fit"],
  ["s", "s", level], ["S", "S", level], ["S_expedite", "S̃", level], ["cost", "Cost", number],
  ["controllable_cost", "Controllable", number], ["service", "Service", percent], ["fill_rate", "Fill rate", percent],
  ["verdict", "Status"],
  ["controllable_gap", "Gap", percent], ["remarks", "Notes"],
].filter(([name]) => name !== "controllable_gap" || items.some((item) => item.controllable_gap));
