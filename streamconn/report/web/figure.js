// What all figures share. Each is one SVG styled by attributes alone, so a saved figure looks as it does here.
// Text enters the document only as text nodes: a label is never markup.

// Okabe and Ito's colours. Edges also differ in their ends, for print in grey.
const COLOURS = { excitatory: "#d55e00", inhibitory: "#0072b2", together: "#009e73" };
const SIGN_SERIES = ["excitatory", "inhibitory"].map((name) => ({ name, colour: COLOURS[name] }));
const GREY = "#66707a";
const INK = "#1d2329";
const FAINT = "#c3c9cf";
const PNG_WIDTH = 3600; // A full journal page at 500 dpi.

const $ = (id) => document.getElementById(id);
const signOf = (weight) => (weight < 0 ? "inhibitory" : "excitatory");
const typeOf = (edge) => (edge.kind === "coactivity" ? "together" : signOf(edge.weight));
const reversed = (values) => [...values].reverse();
const largest = (values) => values.reduce((a, b) => Math.max(a, b ?? a), -Infinity);
const smallest = (values) => values.reduce((a, b) => Math.min(a, b ?? a), Infinity);
const shorten = (words, n) => (words.length > n ? `${words.slice(0, n - 1)}…` : words);

/** Turns {a: [1, 2], b: [3, 4]} into [{a: 1, b: 3}, {a: 2, b: 4}]. */
function rowsOf(columns) {
  const names = Object.keys(columns).filter((name) => Array.isArray(columns[name]));
  const rows = columns[names[0]].map(() => ({}));
  for (const name of names) rows.forEach((row, i) => (row[name] = columns[name][i]));
  return rows;
}

function formatter(options) {
  const { format } = new Intl.NumberFormat("en-US", options);
  return (value) => format(value).replace("-", "−").replace("K", "k");
}

const asWhole = formatter({ maximumFractionDigits: 0 });
const asThreeDigits = formatter({ maximumSignificantDigits: 3 });
const asTick = formatter({ maximumSignificantDigits: 9, useGrouping: false });
const asLargeTick = formatter({ maximumSignificantDigits: 9, notation: "compact" });
const number = (value) => (value == null ? "–" : Math.abs(value) >= 100 ? asWhole(value) : asThreeDigits(value));
const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;
const span = (start_s, end_s) => `${number(start_s)}–${number(end_s)} s`;

/** Labels without the start and end that all share, such as "ch_" and "_unit_0". */
function shortLabels(labels) {
  const parts = labels.map((label) => label.match(/\d+|\D/gu) ?? []);
  const allShare = (at) => parts.length > 1 && parts.every((p) => p.length > 1 && p.at(at) === parts[0].at(at));
  while (allShare(0)) parts.forEach((p) => p.shift());
  while (allShare(-1)) parts.forEach((p) => p.pop());
  return parts.map((p) => p.join(""));
}

/** The colour that lies a share of the way along evenly spaced [red, green, blue] stops. */
function blend(stops, share) {
  const at = Math.min(Math.max(share, 0), 1) * (stops.length - 1);
  const k = Math.min(Math.floor(at), stops.length - 2);
  return `rgb(${stops[k].map((value, i) => Math.round(value + (stops[k + 1][i] - value) * (at - k)))})`;
}

function html(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) {
    element.setAttribute(name, typeof value === "number" ? +value.toFixed(2) : value);
  }
  for (const child of children.flat()) element.append(child);
  return element;
}

/** XML cannot hold control characters, even escaped. */
const printable = (words) => words.replace(/[\p{Cc}\p{Cs}\ufffe\uffff]/gu, "\ufffd");
const text = (x, y, words, more) => svg("text", { x, y, ...more }, printable(words));
const line = (x1, y1, x2, y2, more) => svg("line", { x1, y1, x2, y2, stroke: INK, ...more });
const rect = (x, y, width, height, fill, more) => svg("rect", { x, y, width, height, fill, ...more });
const point = (x, y) => `${Math.round(x * 10) / 10} ${Math.round(y * 10) / 10}`;
const MIDDLE = { "text-anchor": "middle" };
const END = { "text-anchor": "end" };

function newFigure(width, height, title) {
  const font = { "font-family": "Arial, Helvetica, sans-serif", "font-size": 12, fill: INK };
  return svg(
    "svg",
    {
      viewBox: `0 0 ${width} ${Math.ceil(height)}`,
      width,
      height: Math.ceil(height),
      "aria-label": printable(title),
      ...font,
    },
    rect(0, 0, width, Math.ceil(height), "#fff"),
    text(12, 21, shorten(title, Math.floor(width / 7)), { "font-size": 13, "font-weight": "bold" }),
  );
}

/** The least of 1, 2, 5, 10, 20 … that is at least `value`. */
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return [1, 2, 5, 10].find((m) => m * power >= value * 0.999) * power;
}

/** Draws axes into a box of the figure, and returns the functions that turn data into its coordinates. */
function axes(figure, { left, right, top, bottom }, xAxis, yAxis) {
  const x = scale(xAxis, left, right, 48);
  const y = scale(yAxis, bottom, top, 26);
  for (const tick of x.ticks) {
    figure.append(line(x(tick), bottom, x(tick), bottom + 4), text(x(tick), bottom + 17, asTick(tick), MIDDLE));
  }
  for (const tick of y.ticks) {
    figure.append(
      line(left - 4, y(tick), left, y(tick)),
      text(left - 7, y(tick) + 4, (y.ticks.at(-1) < 1e4 ? asTick : asLargeTick)(tick), END),
    );
  }
  figure.append(
    svg("path", { d: `M${left} ${top}V${bottom}H${right}`, fill: "none", stroke: INK }),
    text((left + right) / 2, bottom + 34, xAxis.label ?? "", MIDDLE),
    text(0, 0, yAxis.label ?? "", { ...MIDDLE, transform: `translate(20 ${(top + bottom) / 2}) rotate(-90)` }),
  );
  return [x, y];
}

/** An axis is {from, to, label, log}. `whole` keeps ticks at whole numbers, `padded` ends it on one, `bare` has none. */
function scale({ from = 0, to, whole, padded, bare, log }, start, end, tickSpacing) {
  if (log) {
    const powers = { from: Math.floor(Math.log10(from)), to: Math.ceil(Math.log10(to)), whole: true };
    const place = scale(powers, start, end, tickSpacing);
    return Object.assign((value) => place(Math.log10(value)), { ticks: place.ticks.map((power) => 10 ** power) });
  }
  if (!(to > from)) to = from + 1;
  const step = Math.max(roundUp(((to - from) * tickSpacing) / Math.abs(end - start)), whole ? 1 : 0);
  if (padded) to = Math.ceil((to * 1.02) / step) * step;
  const place = (value) => start + ((value - from) / (to - from)) * (end - start);
  place.ticks = [];
  for (let i = Math.ceil(from / step); !bare && i <= to / step + 1e-9; i++) place.ticks.push(i * step || 0);
  return place;
}

/** Names and colours of the series, ending at `right`. */
function legend(figure, series, right, y) {
  for (const { name, colour } of reversed(series)) {
    right -= name.length * 5.3 + 26;
    figure.append(rect(right + 10, y - 9, 10, 10, colour), text(right + 24, y, name));
  }
}

/**
 * Puts what `draw(width)` gives, or nothing, in a figure's place. Drawing at the true width keeps text legible on a
 * phone. A saved copy ends with the `cautions`. The buttons stay, so that an update never swallows a click.
 */
function show(id, draw, cautions = []) {
  const holder = $(id);
  if (!holder.firstChild) {
    const buttons = ["SVG", "PNG"].map((format) =>
      html("button", { title: `Save as ${format}`, onclick: () => save(id, format.toLowerCase()) }, format),
    );
    holder.append(html("div", { className: "drawing" }), html("div", { className: "save" }, ...buttons));
  }
  Object.assign(holder, { hidden: !draw, cautions });
  holder.firstChild.replaceChildren(draw ? draw(Math.max(holder.clientWidth, 260)) : "");
}

/** A copy of a figure that says, in small print below it, where it is from. */
function withCaption(figure, sentences) {
  const [copy, { width, height }] = [figure.cloneNode(true), figure.viewBox.baseVal];
  const lines = sentences.flatMap((words) =>
    words.match(new RegExp(`.{1,${Math.floor(width / 6)}}(\\s|$)|.{1,30}`, "gs")),
  );
  const bottom = height + 13 * lines.length + 8;
  copy.setAttribute("viewBox", `0 0 ${width} ${bottom}`);
  for (const element of [copy, copy.firstChild]) element.setAttribute("height", bottom);
  copy.append(...lines.map((words, i) => text(12, height + 13 * i + 12, words, { "font-size": 10, fill: GREY })));
  return copy;
}

/** Where a pointer event lies, in the figure's own coordinates. */
const within = (figure, event) =>
  new DOMPoint(event.clientX, event.clientY).matrixTransform(figure.getScreenCTM().inverse());

async function save(id, format) {
  const source = [chosen.stream, ...(chosen.well === "all" || id === "plate" ? [] : [chosen.well])];
  const figure = withCaption($(id).querySelector("svg"), [source.join(", well "), ...$(id).cautions]);
  let blob = new Blob([new XMLSerializer().serializeToString(figure)], { type: "image/svg+xml" });
  if (format === "png") {
    const image = html("img", { src: URL.createObjectURL(blob) });
    await image.decode();
    const height = Math.round((PNG_WIDTH * image.height) / image.width);
    const canvas = html("canvas", { width: PNG_WIDTH, height });
    canvas.getContext("2d").drawImage(image, 0, 0, PNG_WIDTH, height);
    URL.revokeObjectURL(image.src);
    blob = await new Promise((resolve) => canvas.toBlob(resolve));
  }
  const parts = [...source, ...($("networks").contains($(id)) ? [$("kind").value] : []), id];
  const name = parts.map((part) => part.replace(/[^\p{L}\p{N}._-]+/gu, "_").slice(0, 80)).join("-");
  const link = html("a", { href: URL.createObjectURL(blob), download: `${name}.${format}` });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
