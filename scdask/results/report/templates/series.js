// Sales against baseline for the chosen chain, category or product. `values` has every choice's
// sales, and then every choice's baseline.

const section = document.getElementById("series");
const { times, values } = JSON.parse(section.dataset.series);
const [choice, chart, readout] = ["select", "svg", "output"].map((tag) => section.querySelector(tag));
const [HEIGHT, LEFT, TOP, BOTTOM] = [320, 56, 10, 28];
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

function add(tag, attributes, text = "") {
  const shape = chart.appendChild(document.createElementNS(chart.namespaceURI, tag));
  for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
  shape.textContent = text;
}

// 1, 2 or 5 times a power of ten, for about five lines.
function gridStep(highest) {
  const power = 10 ** Math.floor(Math.log10(highest / 5));
  return power * [1, 2, 5, 10].find((factor) => 5 * factor * power >= highest);
}

function draw() {
  const [sold, baseline] = [0, values.length / 2].map((at) => values[at + choice.selectedIndex]);
  const open = [...times.keys()].filter((at) => sold[at] !== null);
  const width = section.clientWidth;
  const highest = open.reduce((most, at) => Math.max(most, sold[at], baseline[at]), 1e-9);
  const x = (at) => LEFT + ((width - LEFT - 2) * at) / (times.length - 1);
  const y = (value) => HEIGHT - BOTTOM - ((HEIGHT - BOTTOM - TOP) * value) / highest;
  const points = (line) => open.map((at) => `${x(at).toFixed(1)},${y(line[at]).toFixed(1)}`);

  chart.replaceChildren();
  chart.setAttribute("viewBox", `0 0 ${width} ${HEIGHT}`);
  for (let value = 0; value <= highest; value += gridStep(highest)) {
    add("line", { x1: LEFT, x2: width, y1: y(value), y2: y(value) });
    add("text", { x: LEFT - 8, y: y(value) + 4, "text-anchor": "end" }, compact.format(value));
  }
  const every = Math.ceil((times.length * 130) / (width - LEFT));
  for (let at = 0; x(at) < width - 80; at += every) {
    add("line", { x1: x(at), x2: x(at), y1: y(0), y2: y(0) + 6 });
    add("text", { x: x(at), y: HEIGHT - 8 }, times[at]);
  }
  add("polygon", { points: [...points(sold), ...points(baseline).reverse()].join(" ") });
  add("polyline", { class: "sold", points: points(sold).join(" ") });
  add("polyline", { class: "baseline", points: points(baseline).join(" ") });

  chart.onpointermove = ({ offsetX }) => {
    const at = Math.round(((offsetX - LEFT) / (width - LEFT)) * (times.length - 1));
    const figures = [sold[at], baseline[at]].map((value) => compact.format(value));
    readout.textContent = open.includes(at) ? `${times[at]}: ${figures.join(" against ")}.` : "";
  };
}

section.querySelector("div[hidden]").hidden = false;
choice.onchange = window.onresize = draw;
draw();
