// One item's words and pictures. Text only ever enters the page as text nodes.
const data = JSON.parse(document.getElementById("data").textContent);
const BLUE = "#0072b2", GREY = "#b4bdc7", WIDTH = 320, HEIGHT = 150, LEFT = 44, BOTTOM = HEIGHT - 20;

const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const digits = new Intl.NumberFormat("en", { maximumSignificantDigits: 4 });
const number = (value) => (Math.abs(value) >= 1000 ? whole : digits).format(value);
const percent = (value) => (100 * value).toFixed(value > 0 && value < 0.001 ? 3 : 1) + "%";

function element(tag, attributes = {}, ...children) {
  const isDrawn = ["svg", "rect", "text", "line", "polyline"].includes(tag);
  const made = isDrawn ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

function figure(caption, shapes) {
  const picture = element("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": caption }, ...shapes);
  return element("figure", {}, element("figcaption", {}, caption), picture);
}

function barChart(caption, bars, line, ends, format) {
  const top = Math.max(...bars, ...line) || 1, step = (WIDTH - LEFT) / bars.length;
  const y = (value) => BOTTOM - (value / top) * (BOTTOM - 10);
  const points = line.map((value, at) => `${LEFT + (at + 0.5) * step},${y(value)}`).join(" ");
  return figure(caption, [
    ...bars.map((value, at) =>
      element("rect", { x: LEFT + at * step, y: y(value), width: 0.9 * step, height: BOTTOM - y(value), fill: GREY })),
    element("polyline", { points, fill: "none", stroke: BLUE, "stroke-width": 2 }),
    element("line", { x1: LEFT, x2: WIDTH, y1: BOTTOM, y2: BOTTOM, stroke: GREY }),
    element("text", { x: LEFT - 4, y: 14, "text-anchor": "end" }, format(top)),
    element("text", { x: LEFT - 4, y: BOTTOM, "text-anchor": "end" }, "0"),
    element("text", { x: LEFT, y: HEIGHT - 5 }, ends[0]),
    element("text", { x: WIDTH, y: HEIGHT - 5, "text-anchor": "end" }, ends[1]),
  ]);
}

function costChart(costs) {
  const entries = Object.entries(costs), top = Math.max(...Object.values(costs)) || 1;
  const step = Math.min(HEIGHT / entries.length, 34);
  return figure("Cost split", entries.flatMap(([name, cost], at) => [
    element("text", { x: 0, y: (at + 0.45) * step }, `${name}: ${number(cost > 1e-12 * top ? cost : 0)}`),
    element("rect", { x: 0, y: (at + 0.55) * step, width: (WIDTH * cost) / top, height: 0.35 * step, fill: BLUE }),
  ]));
}

function pictures(item) {
  const found = [];
  if (item.detail) {
    const fit = item.detail.fit, last = fit.low + fit.width * (fit.fitted.length - 1);
    const ends = [`${number(fit.low)} units`, `${number(last)} or more`];
    found.push(barChart("Demand (bars) against its fit (line)", fit.observed, fit.fitted, ends, percent));
  }
  if (item.periods) {
    const caption = "History" + (data.run > 1 ? `, as means of ${data.run} periods` : "");
    found.push(barChart(caption, item.series, [], data.labels, number));
  }
  return item.detail ? [...found, costChart(item.detail.costs)] : found;
}

function facts(item) {
  const found = [];
  if (item.status === "optimal") found.push("Checked: no policy of any form costs less under the fitted demand.");
  if (item.fill_rate != null) found.push(`${percent(item.fill_rate)} of demand is met from stock.`);
  if (item.stock != null) found.push(`Mean stock is ${number(item.stock)}.`);
  if (item.current_min != null) {
    const cost = item.current_cost == null ? "" : `, and cost ${number(item.current_cost)}`;
    found.push(`The current min and max are ${item.current_min} and ${item.current_max}${cost}.`);
  }
  const replayed = ["plan", "textbook", "heuristic", "current"].filter((name) => item[`backtest_${name}_cost`] != null);
  const costs = replayed.map((name) => `${name} ${number(item[`backtest_${name}_cost`])}`);
  if (costs.length) found.push(`Cost per period in the backtest: ${costs.join(", ")}.`);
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
