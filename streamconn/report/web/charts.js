// Trends, the raster, the distributions and the correlogram.

const BURST_COLOUR = "#e69f00";

const plotBox = (width, height, top = 38) => ({ left: 62, right: width - 18, top, bottom: height - 44 });

const timeUnit = (last_s) => (last_s > 18_000 ? [3600, "h"] : last_s > 2000 ? [60, "min"] : [1, "s"]);

/** `series` is [{name, colour, values}]. `marks` are drawn as dashed lines. */
function drawTrend(width, title, { isRatio, ...yAxis }, times_s, series, marks) {
  const height = 210;
  const figure = newFigure(width, height, title);
  const box = plotBox(width, height, 44);
  const last_s = largest([...times_s, ...marks.map((mark) => mark.time_s)]);
  const [per, name] = timeUnit(last_s);
  const [lowest, highest] = [smallest, largest].map((extreme) => extreme(series.flatMap(({ values }) => values)));
  // A ratio soars while its divisor is small, which would flatten the rest of a linear axis.
  const log = isRatio && lowest > 0 && highest > 10 * lowest;
  const [x, y] = axes(
    figure,
    box,
    { from: times_s[0] / per, to: last_s / per, label: `End of window (${name})` },
    { from: log ? lowest : Math.min(lowest, 0), to: highest, log, padded: true, ...yAxis },
  );
  for (const { colour, values } of series) {
    // An undefined value leaves a gap. "h0" with a round cap keeps a lone value visible.
    const steps = values.map((value, i) => {
      if (value == null) return "";
      const at = point(x(times_s[i] / per), y(value));
      return values[i - 1] == null ? `M${at}h0` : `L${at}`;
    });
    const stroke = { stroke: colour, "stroke-width": 1.8, "stroke-linecap": "round", "stroke-linejoin": "round" };
    figure.append(svg("path", { d: steps.join(""), fill: "none", ...stroke }));
  }
  if (highest === -Infinity)
    figure.append(text((box.left + box.right) / 2, 105, "not defined", { ...MIDDLE, fill: GREY }));
  if (series.length > 1) legend(figure, series, box.right, 21);
  drawMarks(figure, box, marks, (time_s) => x(time_s / per));
  return figure;
}

/** Every mark has its line. Labels go to the latest that have room. */
function drawMarks(figure, box, marks, x) {
  let free = box.right + 16;
  for (const { time_s, label } of reversed(marks)) {
    const at = x(time_s);
    if (at < box.left || at > box.right) continue;
    figure.append(line(at, box.top - 3, at, box.bottom, { class: "mark", stroke: GREY, "stroke-dasharray": "3 3" }));
    const words = shorten(label, 24);
    const half = words.length * 2.8;
    const middle = Math.min(at, box.right + 14 - half);
    if (middle + half > free) continue;
    figure.append(text(middle, box.top - 6, words, { ...MIDDLE, "font-size": 11 }));
    free = middle - half - 6;
  }
}

/** Hatching over the ranges of x, so that time which was not recorded cannot pass for silence. */
function drawUnobserved(figure, { top, bottom }, ranges) {
  if (!ranges.length) return;
  const hatch = { id: "hatch", width: 6, height: 6, patternUnits: "userSpaceOnUse", patternTransform: "rotate(45)" };
  const d = ranges.map(([from, to]) => `M${point(from, top)}H${to.toFixed(1)}V${bottom}H${from.toFixed(1)}z`).join("");
  figure.append(
    svg("pattern", hatch, rect(0, 0, 2, 6, FAINT)),
    svg("path", { class: "unobserved", d, fill: "url(#hatch)" }),
  );
  const [from, to] = ranges.reduce((a, b) => (b[1] - b[0] > a[1] - a[0] ? b : a));
  if (to - from > 76) figure.append(text((from + to) / 2, (top + bottom) / 2 + 4, "not recorded", MIDDLE));
}

/** The rate over the whole window, which shows how typical the raster's stretch is. */
function drawCourse(width, { start_s, end_s }, rates, marks) {
  const figure = newFigure(width, 150, "Firing over the whole window");
  const [box, [per, name]] = [plotBox(width, 150, 44), timeUnit(end_s)];
  const time = { from: start_s / per, to: end_s / per, label: `Time (${name})` };
  const [x, y] = axes(figure, box, time, { to: largest(rates), padded: true, label: "Spikes/s" });
  const binWidth = (box.right - box.left) / rates.length;
  figure.append(svg("path", { d: staircase(rates, box.left, binWidth, y), fill: GREY }));
  const gaps = rates.flatMap((rate, i) => (rate == null && (!i || rates[i - 1] != null) ? i : []));
  const stopOf = (i) => (rates[i] === null ? stopOf(i + 1) : i);
  drawUnobserved(
    figure,
    box,
    gaps.map((i) => [i, stopOf(i)].map((k) => box.left + k * binWidth)),
  );
  drawMarks(figure, box, marks, (time_s) => x(time_s / per));
  return figure;
}

/** `bursts` is [{start_s, end_s}], the network bursts. */
function drawRaster(
  width,
  { start_s, end_s, step_s, n_fired, labels, steps, spikes_per_s, unobserved },
  bursts,
  marks,
) {
  const height = 310;
  const which = labels.length < n_fired ? `${labels.length} of ${number(n_fired)} channels` : count(n_fired, "channel");
  const figure = newFigure(width, height, `Spikes of ${which}`);
  const time = { from: start_s, to: end_s };
  const rateBox = { ...plotBox(width, height, 44), bottom: 94 };
  const box = plotBox(width, height, 104);
  const rate = { to: largest(spikes_per_s), padded: true, label: "Spikes/s" };
  const [, y] = axes(figure, rateBox, { ...time, bare: true }, rate);
  const [x] = axes(figure, box, { ...time, label: "Time (s)" }, { to: 1, bare: true, label: "Channel" });
  const binWidth = (box.right - box.left) / spikes_per_s.length;
  figure.append(svg("path", { d: staircase(spikes_per_s, box.left, binWidth, y), fill: GREY }));
  const seen = bursts.filter((burst) => burst.end_s > start_s && burst.start_s < end_s);
  for (const burst of seen) {
    const [from, to] = [Math.max(x(burst.start_s), box.left), Math.min(x(burst.end_s), box.right)];
    figure.append(rect(from, rateBox.bottom + 2, Math.max(to - from, 1.5), 6, BURST_COLOUR, { class: "burst" }));
  }
  if (seen.length) legend(figure, [{ name: "network burst", colour: BURST_COLOUR }], box.right, 21);
  drawUnobserved(
    figure,
    { ...box, top: rateBox.top },
    unobserved.map((range) => range.map(x)),
  );

  const rowHeight = (box.bottom - box.top - 2) / labels.length;
  const tick = `v${Math.max(rowHeight * 0.85, 1.5).toFixed(1)}`;
  const rows = steps.map((row, i) =>
    row.map((step) => `M${point(x(start_s + step * step_s), box.top + i * rowHeight)}${tick}`).join(""),
  );
  // Ticks grow thinner as they crowd, or a busy culture would be solid black.
  const thickness = Math.min(Math.max(((width / 10) * labels.length) / (steps.flat().length + 1), 0.3), 0.9);
  figure.append(svg("path", { class: "spikes", d: rows.join(""), stroke: INK, "stroke-width": thickness }));
  shortLabels(labels).forEach((label, i, all) => {
    if (i % Math.ceil(18 / rowHeight) || all.some(({ length }) => length > 6)) return;
    figure.append(
      text(box.left - 4, box.top + (i + 0.5) * rowHeight + 3, label, { ...END, "font-size": 9, fill: GREY }),
    );
  });
  drawMarks(figure, { ...box, top: rateBox.top }, marks, x);
  return figure;
}

/** The outline of a histogram. */
function staircase(counts, left, binWidth, y) {
  const steps = counts.map((n, i) => `V${y(n).toFixed(1)}H${(left + (i + 1) * binWidth).toFixed(1)}`);
  return `M${point(left, y(0))}${steps.join("")}V${y(0).toFixed(1)}`;
}

/** `series` is [{name, colour}], and `histogram` has the counts of each under its name. */
function drawHistogram(width, title, histogram, series, xLabel, yLabel) {
  const height = 210;
  const figure = newFigure(width, height, title);
  const box = plotBox(width, height);
  const to = histogram.start + histogram.width * histogram[series[0].name].length;
  const highest = largest(series.flatMap(({ name }) => histogram[name]));
  const [x, y] = axes(
    figure,
    box,
    { from: histogram.start, to, whole: histogram.width >= 1, label: xLabel },
    { to: highest, whole: true, padded: true, label: yLabel },
  );
  for (const { name, colour } of series) {
    const d = staircase(histogram[name], box.left, x(histogram.width) - x(0), y);
    figure.append(svg("path", { d, fill: colour, "fill-opacity": 0.22, stroke: colour, "stroke-width": 1.4 }));
  }
  if (series.length > 1) legend(figure, series, box.right, 21);
  return figure;
}

const pairName = (edge, source, target) => `${source} ${typeOf(edge) === "together" ? "–" : "→"} ${target}`;

/** A positive lag is the target firing after the source. The bar at the edge's delay has the edge's colour. */
function drawCorrelogram(width, { lags_ms, counts }, edge, source, target) {
  const height = 150 + width / 6;
  [source, target] = [source, target].map((label) => shorten(label, Math.floor(width / 34)));
  const type = typeOf(edge);
  const figure = newFigure(width, height, `Correlogram: ${pairName(edge, source, target)}`);
  const about =
    type === "together" ? `STTC ${number(edge.weight)}` : `${type}, delay ${number(edge.delay_ms)} ms (coloured)`;
  figure.append(text(12, 38, `${about}, z = ${number(edge.z)}`, { fill: GREY }));
  const box = { ...plotBox(width, height, 54), bottom: height - 62 };
  const bin = lags_ms[1] - lags_ms[0];
  const [x, y] = axes(
    figure,
    box,
    { from: lags_ms[0] - bin / 2, to: lags_ms.at(-1) + bin / 2, label: "Lag (ms)" },
    { to: largest(counts), whole: true, padded: true, label: "Spike pairs" },
  );
  const binWidth = x(bin) - x(0);
  const delay = Math.round((edge.delay_ms - lags_ms[0]) / bin);
  const left = box.left + delay * binWidth;
  figure.append(svg("path", { class: "counts", d: staircase(counts, box.left, binWidth, y), fill: "#9aa3ac" }));
  if (type !== "together") {
    figure.append(
      rect(left, box.top, binWidth, box.bottom - box.top, COLOURS[type], { "fill-opacity": 0.14 }),
      rect(left, y(counts[delay] ?? 0), binWidth, y(0) - y(counts[delay] ?? 0), COLOURS[type]),
    );
  }
  figure.append(
    line(x(0), box.top, x(0), box.bottom, { "stroke-dasharray": "3 3" }),
    text(x(0) - 12, height - 10, `← ${target} fires first`, { ...END, fill: GREY }),
    text(x(0) + 12, height - 10, `${source} fires first →`, { fill: GREY }),
  );
  return figure;
}
