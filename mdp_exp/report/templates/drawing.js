// A page's data, and how its figures are drawn. Text only ever enters the page as text nodes.
const data = JSON.parse(document.getElementById("data").textContent);
const items = data.rows.map((row) => Object.fromEntries(data.columns.map((name, at) => [name, row[at]])));
const BLUE = "#0072b2", GREY = "#9aa5b1", WIDTH = 320, HEIGHT = 150, LEFT = 44, BOTTOM = HEIGHT - 20;

const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const digits = new Intl.NumberFormat("en", { maximumSignificantDigits: 4 });
const number = (value) => (Math.abs(value) >= 1000 ? whole : digits).format(value);
const level = new Intl.NumberFormat("en", { maximumFractionDigits: 6 }).format;
const percent = (value) => (100 * value).toFixed(value % 1 && Math.min(value, Math.abs(1 - value)) < 0.001 ? 3 : 1) + "%";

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

function axes(zero, top, ends) {
  return [
    element("line", { x1: LEFT, x2: WIDTH, y1: zero, y2: zero, stroke: GREY }),
    element("text", { x: LEFT - 4, y: 14, "text-anchor": "end" }, top),
    element("text", { x: LEFT - 4, y: zero, "text-anchor": "end" }, "0"),
    element("text", { x: LEFT, y: HEIGHT - 5 }, ends[0]),
    element("text", { x: WIDTH, y: HEIGHT - 5, "text-anchor": "end" }, ends[1]),
  ];
}
