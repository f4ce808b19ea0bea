// The chip as it lies: each channel shaded by its firing rate, under the chosen edges.

const CHIP_TOP = 46;
const CHIP_MARGIN = 16;
const ROOMY = 560; // A narrower legend takes two rows.
const RATE_DECADES = [-1, 2]; // One scale for all recordings, 0.1 to 100 spikes/s, so that figures compare.

const GROUP_COLOUR = "#efcde2";
const GREYS = [
  [228, 231, 234],
  [66, 73, 82],
];
const shade = (share) => blend(GREYS, share); // Colour is kept for the edges.

function nodeShade({ rate_hz }) {
  const [low, high] = RATE_DECADES;
  return rate_hz == null ? "#fff" : shade((Math.log10(rate_hz) - low) / (high - low));
}

/**
 * `options` has the `width`, `title` and `subtitle`, and may have the chosen `channel` and `edge`, a `zoom`
 * ({x, y} ranges), and the callbacks `onChannel`, `onEdge` and `onZoom`.
 */
function drawChip(network, edges, options) {
  const channels = rowsOf(network.channels);
  const view = fitChip(channels, network.pitch, options);
  const figure = newFigure(options.width, view.bottom + (options.width < ROOMY ? 98 : 62), options.title);
  const nodes = new Map(channels.map((c) => [c.channel, Object.assign(c, { px: view.x(c.x), py: view.y(c.y) })]));
  const radius = discRadius(view.pitch, network.n_active);
  const isDense = view.pitch < 16; // Edges then lie over the discs, and otherwise stop short of them.
  const curves = edges
    .filter((edge) => nodes.has(edge.source) && nodes.has(edge.target))
    .map((edge) => curveOf(edge, nodes.get(edge.source), nodes.get(edge.target), isDense ? 0 : radius + 1));

  // A nested svg clips what a zoom leaves outside.
  const box = { x: 0, y: CHIP_TOP, width: options.width, height: view.bottom - CHIP_TOP };
  const chip = svg("svg", { ...box, viewBox: Object.values(box).join(" ") });
  const layers = [drawNodes(nodes.values(), radius), drawEdges(curves, isDense ? 4 : 6)];
  const groups = drawGroups(nodes, radius);
  chip.append(...groups, ...(isDense ? layers : reversed(layers)));
  if (radius >= 8) chip.append(drawLabels([...nodes.values()], radius));
  chip.append(...drawChosen(curves, nodes, radius, options));
  figure.append(text(12, 38, options.subtitle, { fill: GREY }), chip);
  chipLegend(figure, view, channels, options.width, network.kind, groups.length);
  if (options.onChannel) listen(figure, view, [...nodes.values()], curves, radius, options);
  return figure;
}

/** Equal scales in x and y, with y running down the page. */
function fitChip(channels, pitch, { width, zoom }) {
  const extent = (name) => {
    const values = channels.map((channel) => channel[name]);
    return zoom?.[name] ?? [smallest(values) - pitch / 2, largest(values) + pitch / 2];
  };
  const [[x0, x1], [y0, y1]] = [extent("x"), extent("y")];
  const side = width - 2 * CHIP_MARGIN;
  const factor = side / Math.max(x1 - x0, y1 - y0);
  const height = Math.max((y1 - y0) * factor, side / 3);
  const [middleX, middleY] = [width / 2, CHIP_TOP + 4 + height / 2];
  return {
    x: (x) => middleX + (x - (x0 + x1) / 2) * factor,
    y: (y) => middleY + (y - (y0 + y1) / 2) * factor,
    unplace: (p) => ({ x: (p.x - middleX) / factor + (x0 + x1) / 2, y: (p.y - middleY) / factor + (y0 + y1) / 2 }),
    factor,
    pitch: pitch * factor,
    bottom: CHIP_TOP + height + 10,
  };
}

/** A disc is a very short line with round ends. One path for each shade keeps thousands quick to draw. */
function drawNodes(nodes, radius) {
  const discs = (some, stroke, r) => {
    const d = some.map(({ px, py }) => `M${point(px, py)}h.01`).join("");
    return svg("path", { d, stroke, "stroke-width": 2 * r });
  };
  const byShade = new Map();
  for (const node of nodes) {
    const colour = nodeShade(node);
    if (!byShade.has(colour)) byShade.set(colour, []);
    byShade.get(colour).push(node);
  }
  return svg(
    "g",
    { class: "nodes", fill: "none", "stroke-linecap": "round" },
    discs(byShade.get("#fff") ?? [], FAINT, radius + 0.5),
    [...byShade].map(([colour, some]) => discs(some, colour, radius)),
  );
}

/** A band joins each electrode to the one that stands for the neuron which both hear. */
function drawGroups(nodes, radius) {
  const merged = [...nodes.values()].filter((node) => nodes.has(node.same_as));
  const d = merged.map(
    ({ px, py, same_as }) => `M${point(px, py)}L${point(nodes.get(same_as).px, nodes.get(same_as).py)}`,
  );
  const style = { stroke: GROUP_COLOUR, "stroke-width": 2 * radius + 1.5, "stroke-linecap": "round" };
  return d.length ? [svg("path", { class: "groups", d: d.join(""), ...style })] : [];
}

/** Discs stay small on a crowded chip, where they would hide the edges. */
function discRadius(pitch, nActive) {
  const small = Math.min(pitch * (nActive > 2000 ? 0.21 : 0.33), 4);
  const labelled = pitch > 34 && nActive < 100 ? 8 : 0; // Large enough to hold a label.
  return Math.min(Math.max(small, labelled, pitch * 0.17, 1), 13);
}

/** Edges bend to their left, so that opposite ones, and those along one row, stay apart. `at(t)` walks along. */
function curveOf(edge, from, to, clearance) {
  const [dx, dy] = [to.px - from.px, to.py - from.py];
  const bend = { x: from.px + dx / 2 + dy * 0.13, y: from.py + dy / 2 - dx * 0.13 };
  const approach = Math.atan2(to.py - bend.y, to.px - bend.x);
  const gap = Math.min(clearance, Math.hypot(dx, dy) / 3);
  const tip = { x: to.px - gap * Math.cos(approach), y: to.py - gap * Math.sin(approach) };
  const at = (t) => ({
    x: (1 - t) ** 2 * from.px + 2 * t * (1 - t) * bend.x + t * t * tip.x,
    y: (1 - t) ** 2 * from.py + 2 * t * (1 - t) * bend.y + t * t * tip.y,
  });
  const d = `M${point(from.px, from.py)}Q${point(bend.x, bend.y)} ${point(tip.x, tip.y)}`;
  return { edge, d, at, tip, approach, length: Math.hypot(dx, dy) };
}

// An arrowhead for excitation and a bar for inhibition, as in a circuit diagram: steps back and aside, in turn.
const EDGE_ENDS = {
  excitatory: [-0.1, 0, 1, 0.36, 1, -0.36],
  inhibitory: [0, 0.55, 0.25, 0.55, 0.25, -0.55, 0, -0.55],
};

function drawEdge(type, { d, tip, approach }, width, size, opacity) {
  const stroke = { stroke: COLOURS[type], "stroke-width": width, "stroke-opacity": opacity };
  const end = EDGE_ENDS[type] && {
    points: EDGE_ENDS[type].join(" "),
    transform: `translate(${point(tip.x, tip.y)}) rotate(${Math.round((approach * 180) / Math.PI + 180)}) scale(${size.toFixed(1)})`,
    fill: COLOURS[type],
    "fill-opacity": Math.sqrt(opacity),
  };
  return svg(
    "g",
    { class: `edge ${type}` },
    svg("path", { d, fill: "none", ...stroke }),
    end ? svg("polygon", end) : [],
  );
}

/** Width grows with the weight, within each sign. The more ink there is, the lighter it is laid on. */
function drawEdges(curves, endSize) {
  const weights = curves.map(({ edge }) => edge.weight);
  const strongest = { excitatory: largest(weights), inhibitory: smallest(weights) };
  const ink = curves.reduce((sum, { length }) => sum + length, 1);
  const opacity = Math.min(Math.max(Math.sqrt(25_000 / ink), 0.15), 0.85);
  const drawn = reversed(curves).map((curve) => {
    const share = curve.edge.weight / strongest[signOf(curve.edge.weight)];
    return drawEdge(
      typeOf(curve.edge),
      curve,
      (0.5 + 1.3 * share) * (0.5 + 0.6 * opacity),
      endSize + 2 * share,
      opacity,
    );
  });
  return svg("g", { class: "edges" }, drawn);
}

/** Short labels go inside the disc. */
function drawLabels(nodes, radius) {
  const labels = shortLabels(nodes.map(({ label }) => label));
  const fit = labels.every((label) => label.length <= radius / 3.3);
  const drawn = nodes.map((node, i) => {
    if (!fit) return nameTag({ ...node, label: labels[i] }, radius, 9, GREY);
    return text(node.px, node.py + 3.5, labels[i], {
      ...MIDDLE,
      "font-size": 10,
      fill: node.rate_hz > 8 ? "#fff" : INK,
    });
  });
  return svg("g", {}, drawn);
}

function nameTag({ px, py, label }, radius, size, fill) {
  const at = (more) => text(px, py - radius - 3, shorten(label, 14), { ...MIDDLE, "font-size": size, ...more });
  return svg("g", {}, at({ stroke: "#fff", "stroke-width": 3, "stroke-linejoin": "round" }), at({ fill }));
}

function drawChosen(curves, nodes, radius, { channel, edge }) {
  const curve = curves.find((c) => c.edge.source === edge?.source && c.edge.target === edge?.target);
  const drawn = [];
  if (curve) {
    const halo = { d: curve.d, fill: "none", stroke: "#fff", "stroke-width": 6 };
    drawn.push(svg("g", { class: "chosen" }, svg("path", halo), drawEdge(typeOf(edge), curve, 2.6, 11, 1)));
  }
  for (const node of new Set([channel, curve?.edge.source, curve?.edge.target].map((c) => nodes.get(c)))) {
    if (!node) continue;
    const ring = { cx: node.px, cy: node.py, r: radius + 1, fill: nodeShade(node), stroke: INK, "stroke-width": 1.6 };
    drawn.push(svg("circle", ring), nameTag(node, radius + 2, 12, INK));
  }
  return drawn;
}

function chipLegend(figure, view, channels, width, kind, hasGroups) {
  const top = view.bottom + 14;
  const types =
    kind === "coactivity" ? { together: "fire together" } : { excitatory: "excitatory", inhibitory: "inhibitory" };
  Object.entries(types).forEach(([type, words], i) => {
    const y = top + 6 + i * 18;
    const sample = drawEdge(type, { d: `M14 ${y}H39`, tip: { x: 40, y }, approach: 0 }, 1.6, 9, 1);
    figure.append(svg("g", {}, [...sample.children]), text(46, y + 4, words));
  });
  const [low, high] = RATE_DECADES;
  const ticks = [0, 1, 2, 3].map((i) => [i / (high - low), number(10 ** (low + i))]);
  shadeBar(figure, 134, top + 14, shade, ticks, "spikes/s");

  const [x, y] = width < ROOMY ? [20, top + 52] : [280, top + 6];
  figure.append(
    svg("circle", { cx: x, cy: y, r: 4.5, fill: "#fff", stroke: FAINT }),
    text(x + 14, y + 4, "not analysed"),
  );
  if (hasGroups) {
    figure.append(rect(x - 8, y + 13, 16, 10, GROUP_COLOUR, { rx: 5 }), text(x + 14, y + 22, "hear one neuron"));
  }
  const nUnplaced = channels.filter((channel) => !channel.positioned).length;
  const note = (below, words) => figure.append(text(width - 14, y + below, words, { ...END, fill: GREY }));
  if (nUnplaced === channels.length) return note(4, "positions unknown");
  if (nUnplaced) note(29, `last rows: ${nUnplaced} unplaced`);
  const um = roundUp(width / 14 / view.factor);
  const left = width - 16 - um * view.factor;
  figure.append(
    line(left, y - 2, width - 16, y - 2, { "stroke-width": 2.5 }),
    text((left + width - 16) / 2, y + 14, um < 1000 ? `${number(um)} µm` : `${number(um / 1000)} mm`, MIDDLE),
  );
}

function shadeBar(figure, x, y, shadeOf, ticks, title) {
  for (let i = 0; i < 27; i++) figure.append(rect(x + i * 4, y, 4.4, 8, shadeOf(i / 26)));
  for (const [share, label] of ticks)
    figure.append(text(x + share * 108, y + 21, label, { ...MIDDLE, "font-size": 11 }));
  figure.append(text(x + 54, y - 5, title, MIDDLE));
}

/** A click takes the nearest node or edge, since both can be too thin to hit. A drag zooms. */
function listen(figure, view, nodes, curves, radius, { onChannel, onEdge, onZoom }) {
  const nearest = (items, distanceTo) =>
    items.reduce(
      (best, item) => {
        const distance = distanceTo(item);
        return distance < best.distance ? { item, distance } : best;
      },
      { distance: Infinity },
    );
  const nodeNear = (p) => nearest(nodes, (node) => Math.hypot(node.px - p.x, node.py - p.y));
  const distanceToCurve = (p, { at, length }) => {
    const n = Math.ceil(Math.min(length, 2000) / 4) + 1;
    return smallest(
      Array.from({ length: n }, (_, i) => at((i + 0.5) / n)).map((q) => Math.hypot(q.x - p.x, q.y - p.y)),
    );
  };
  const pick = (p) => {
    const [node, curve] = [nodeNear(p), nearest(curves, (c) => distanceToCurve(p, c))];
    const onNode = node.distance < radius + (radius > 5 ? 2 : 0.5);
    if (!onNode && curve.distance < 4) onEdge(curve.item.edge);
    else onChannel(node.distance < radius + 6 ? node.item.channel : null);
  };

  const frame = rect(0, 0, 0, 0, "none", { stroke: INK, "stroke-dasharray": "4 3" });
  let start = null;
  figure.onpointerdown = (event) => {
    if (event.button) return;
    start = within(figure, event);
    figure.setPointerCapture(event.pointerId);
  };
  figure.onpointermove = (event) => {
    const p = within(figure, event);
    const { item, distance } = nodeNear(p);
    figure.parentNode.title = distance < radius + 2 ? `${item.label}: ${number(item.rate_hz)} spikes/s` : "";
    if (!start) return;
    const box = {
      x: Math.min(p.x, start.x),
      y: Math.min(p.y, start.y),
      width: Math.abs(p.x - start.x),
      height: Math.abs(p.y - start.y),
    };
    for (const [name, value] of Object.entries(box)) frame.setAttribute(name, value);
    figure.append(frame);
  };
  figure.onpointerup = (event) => {
    if (!start) return;
    const [from, to] = [start, within(figure, event)];
    start = null;
    frame.remove();
    if (Math.hypot(to.x - from.x, to.y - from.y) < 12) return pick(from);
    const [a, b] = [view.unplace(from), view.unplace(to)];
    onZoom({ x: [a.x, b.x].sort((p, q) => p - q), y: [a.y, b.y].sort((p, q) => p - q) });
  };
}
