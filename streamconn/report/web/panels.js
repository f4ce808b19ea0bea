// The parts that are words and tables.

const MOST_LISTED = 200;

const titleOf = (name) => MEASURES[name].title + (MEASURES[name].unit && ` (${MEASURES[name].unit})`);

/** A result's measures by name, with those of its topology that are single numbers. */
const measuresOf = ({ metrics }, topology) => ({ ...metrics, ...topology, omega: topology?.omega?.value });

/** A result's cautions, without those on the small-world index where that is not shown. */
const cautionsOn = (measure, { cautions }) =>
  cautions.filter((words) => /^swi/.test(measure) || !/\bSWI\b/.test(words));

const tableRow = (cells, properties = {}, tag = "td") =>
  html("tr", properties, ...cells.map((cell) => html(tag, {}, cell)));

function fillTable(id, heads, rows) {
  $(id).replaceChildren(html("thead", {}, tableRow(heads, {}, "th")), html("tbody", {}, ...rows));
}

/** Leaves an unchanged list alone, or a screen reader would read it out every second. */
function fillList(id, sentences) {
  if ($(id).textContent === sentences.join("")) return;
  $(id).replaceChildren(...sentences.map((sentence) => html("li", {}, sentence)));
}

/** `choices` is [[value, text]]. Returns the value chosen: `wanted` if it is on offer, or else the first. */
function fillPicker(id, choices, wanted) {
  const picker = $(id);
  if (picker.dataset.choices !== JSON.stringify(choices)) {
    picker.dataset.choices = JSON.stringify(choices);
    picker.replaceChildren(...choices.map(([value, words]) => new Option(words, value)));
  }
  picker.selectedIndex = Math.max(
    choices.findIndex(([value]) => value === wanted),
    0,
  );
  return choices[picker.selectedIndex]?.[0];
}

/** A large number for each measure that `values` has. */
function showTiles(id, names, values) {
  const tile = (name) => {
    const { title, unit, about } = MEASURES[name];
    const [low, high] = [values[`${name}_low`], values[`${name}_high`]];
    const beside = low == null ? unit : `${low.toFixed(2)}–${high.toFixed(2)}`;
    const value = html("dd", {}, number(values[name]), " ", html("small", {}, values[name] == null ? "" : beside));
    return html("div", { className: name, title: about }, html("dt", {}, title), value);
  };
  $(id).replaceChildren(...names.filter((name) => name in values).map(tile));
}

/** The shown network's own control. Co-activity has none, and there the others' say what else is worth a look. */
function showControls(kind, summaries) {
  const kinds = (kind === "coactivity" ? Object.keys(KINDS) : [kind]).filter((each) => summaries[each]?.control);
  const item = (each) => html("li", {}, html("b", {}, `Control of the ${each}. `), summaries[each].control);
  $("control").replaceChildren(...kinds.map(item));
}

function showEdgeList(edges, labelOf, chosen, onEdge) {
  const rows = edges.slice(0, MOST_LISTED).map((edge) => {
    const type = typeOf(edge);
    const className = edge.source === chosen?.source && edge.target === chosen?.target ? "chosen" : "";
    const name = html("button", {}, pairName(edge, labelOf(edge.source), labelOf(edge.target)));
    const directed = [html("span", { className: type }, type), number(edge.weight), number(edge.delay_ms)];
    const cells = [name, ...(type === "together" ? [number(edge.weight)] : directed), number(edge.z)];
    return tableRow(cells, { className, onclick: () => onEdge(edge) });
  });
  const hadFocus = $("edges").contains(document.activeElement);
  const heads = edges[0]?.kind === "coactivity" ? ["Pair", "STTC"] : ["From → to", "Sign", "Weight", "Delay (ms)"];
  fillTable("edges", edges.length ? [...heads, "z"] : [], rows);
  if (hadFocus) $("edges").querySelector(".chosen button")?.focus({ preventScroll: true });
}

function describeNode(node, kind, detail, labelOf) {
  if (node.same_as != null) return `Hears the same neuron as ${labelOf(node.same_as)}, which stands for it.`;
  if (node.rate_hz == null) return "Not analysed: this channel fires too rarely, or is excluded.";
  const column = (name) => detail.topology?.nodes[name]?.[detail.nodes.indexOf(node.channel)];
  const roles = [
    column("type") && `putatively ${column("type")}`,
    column("hub") && "a hub",
    column("driver") && "a driver",
  ];
  const directed = [count(node.in_degree, "input"), count(node.out_degree, "output")];
  const edges = kind === "coactivity" ? [count(node.in_degree, "partner")] : directed;
  return `${[`${number(node.rate_hz)} spikes/s`, ...edges, ...roles.filter(Boolean)].join(", ")}.`;
}

function describeEdge({ lags_ms, counts }, edge, source, target) {
  const [verb, often] = edge.weight < 0 ? ["inhibit", "less"] : ["excite", "more"];
  const evidence = `${target} fires ${often} often ${number(edge.delay_ms)}\u00a0ms after a spike of ${source}`;
  const claim =
    typeOf(edge) === "together"
      ? `${source} and ${target} fire together more often than chance explains, which does not show a synapse.`
      : `${source} appears to ${verb} ${target}: ${evidence}.`;
  const atZero = counts[lags_ms.indexOf(0)];
  const usual = [...counts].sort((a, b) => a - b)[counts.length >> 1];
  const isInstant = atZero === largest(counts) && atZero > 3 * usual + 10;
  const doubt = " The peak at lag 0 points to one neuron seen twice, or to shared input.";
  return claim + (isInstant ? doubt : "");
}

/** `rows` is [[name, what it means, value]]. */
function valueTable(title, rows) {
  const row = ([name, about, value]) => tableRow([html("span", {}, name, html("small", {}, about)), value]);
  return html("table", {}, html("caption", {}, title), ...rows.map(row));
}

function showMeasures(activity, network, detail) {
  const table = (title, { start_s, end_s }, values, names) =>
    valueTable(
      `${title}, ${span(start_s, end_s)}`,
      names.map((name) => [titleOf(name), MEASURES[name].about, number(values[name])]),
    );
  const shape = measuresOf(network, detail.topology);
  const names = Object.keys(MEASURES).filter((name) => name in shape && !ACTIVITY.includes(name));
  $("measures").replaceChildren(
    activity ? table("Activity", activity, activity.metrics, ACTIVITY) : "",
    table(KINDS[network.kind].title, network, shape, names),
  );
  const remarks = network.notes.filter((note) => !network.cautions.includes(note));
  fillList("measure-notes", [...new Set([...remarks, ...(detail.notes ?? [])])]);
}
