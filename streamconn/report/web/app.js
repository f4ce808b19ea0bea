// What the reader has chosen, and the drawing of it. The data comes from `ask(route, query)`, which live.js answers
// from the service and offline.js from the file.

const chosen = {
  stream: null,
  well: null,
  kind: null, // Until the reader chooses, whichever has something to show.
  measure: null,
  top: 300,
  sign: "",
  channel: null,
  edge: null,
  zoom: null,
  mark: null,
};
let streams = [];
let labels = new Map();
let marksInRun = [];
let fullWindow_s = 0;

const HEADLINE = [
  ...["mean_rate_hz", "burst_rate_per_min", "network_burst_rate_per_min", "mean_sttc"],
  ...["n_active", "burst_spike_fraction", "network_burst_duration_ms", "network_ibi_cv"],
];
const SHAPE = [
  ...["n_significant", "n_excitatory", "n_inhibitory", "excitatory_fraction", "ei_ratio"],
  ...["n_linked", "clustering", "path_length", "swi"],
];
const ON_PLATE = ["n_edges", "density", ...SHAPE, "omega", "n_hubs", "n_modules", "modularity"];

/** The data is not there, for a reason that the reader should see. */
class Unavailable extends Error {}

const orReason = (answer) =>
  answer.catch((error) => {
    if (error instanceof Unavailable) return { reason: `${error.message[0].toUpperCase()}${error.message.slice(1)}.` };
    throw error;
  });

/** Runs `work` one call at a time, so that a slow answer never draws over a newer one. The last to wait wins. */
function inTurn(work) {
  let queue = Promise.resolve();
  let nCalls = 0;
  return (...values) => {
    const call = ++nCalls;
    queue = queue.then(() => call === nCalls && work(...values)).catch(onFailure);
    return queue;
  };
}

const update = inTurn(drawAll);
const updateEvidence = inTurn(showEvidence);

function choose(changes) {
  const elsewhere = "stream" in changes || "well" in changes ? { channel: null, edge: null, zoom: null } : {};
  Object.assign(chosen, elsewhere, changes);
  update();
}

function fillPickers() {
  const offer = (id, names) => {
    $(id).parentNode.hidden = names.length < 2;
    chosen[id] = fillPicker(
      id,
      names.map((name) => [name, name]),
      chosen[id],
    );
  };
  offer(
    "stream",
    streams.map(({ stream }) => stream),
  );
  const current = streams.find(({ stream }) => stream === chosen.stream);
  offer("well", current?.wells.slice().sort(new Intl.Collator("en", { numeric: true }).compare) ?? []);
  $("name").textContent = chosen.stream ?? "";
  document.title = `${chosen.stream ?? "waiting"} · streamconn`;
  return current;
}

/** Synapses say most, but a few of them make no network: then what fires together comes first. */
function kindToShow(summaries) {
  const nEdges = (kind) => (summaries[kind] ? (summaries[kind].metrics.n_edges ?? 0) : -1);
  if (nEdges("connectome") > Math.max(summaries.connectome?.n_active / 2, 0)) return "connectome";
  return ["coactivity", "connectome", "graph"].find((kind) => nEdges(kind) > 0) ?? Object.keys(summaries)[0];
}

async function drawAll() {
  const current = fillPickers();
  const asked = { ...chosen };
  const { stream, well, top, channel } = asked;
  const waiting = { reason: current ? "Spikes are arriving. Waiting for the first result." : "Waiting for spikes." };
  const summaries = well == null ? waiting : await orReason(ask("summaries", { stream, well }));
  $("waiting").textContent = summaries.reason ?? "";
  $("views").hidden = Boolean(summaries.reason);
  if (summaries.reason) return;

  const kinds = Object.keys(KINDS).filter((name) => summaries[name]);
  const choices = kinds.map((name) => [
    name,
    `${KINDS[name].title}, ${count(summaries[name].metrics.n_edges, "edge")}`,
  ]);
  const kind = fillPicker("kind", choices, summaries[asked.kind] ? asked.kind : kindToShow(summaries));
  $("sign").disabled = kind === "coactivity";
  if ($("sign").disabled) $("sign").value = asked.sign = chosen.sign = "";
  // The activity comes with the co-activity, at the refit's pace. Until the first refit there is only the graph.
  const [slow, quick] = [kinds[0], kinds.at(-1)];
  const [network, detail, trend, slowDetail, slowTrend, quickTrend, { marks }] = await Promise.all([
    ask("network", { stream, well, kind, top, sign: asked.sign || null, channel }),
    ...[kind, slow].flatMap((kind) => ["detail", "trend"].map((route) => ask(route, { stream, well, kind }))),
    ask("trend", { stream, well, kind: quick }),
    ask("marks", { stream }),
  ]);
  labels = new Map(network.channels.channel.map((c, i) => [c, network.channels.label[i]]));
  marksInRun = marks.filter(({ run }) => !run || run === network.run);
  await showPlate(current.wells.length > 1 && summaries, asked);
  showActivity(summaries[slow], slowDetail, network);
  showTrends(quickTrend, slowTrend, cautionsOn("", summaries[slow]));
  showNetwork(network, detail, asked);
  showControls(kind, summaries);
  showNetworkCharts(network, trend);
  showMeasures(summaries.coactivity, network, detail);
  await Promise.all([showChange(network, marks, asked), showRaster(slowDetail)]);
}

async function showPlate(summaries, { stream, well, measure: wanted }) {
  $("wells").hidden = !summaries;
  $("activity").className = summaries ? "with-plate" : "";
  if (!summaries) return show("plate", null);
  const ofKind = (kind) =>
    ON_PLATE.filter((name) => name in summaries[kind].metrics || !SHAPE.includes(name)).map((name) => [
      `${kind} ${name}`,
      `${KINDS[kind].title}: ${titleOf(name)}`,
    ]);
  const kinds = Object.keys(KINDS).filter((kind) => summaries[kind]);
  const choices = [
    ...(summaries.coactivity ? ACTIVITY : []).map((name) => [`coactivity ${name}`, titleOf(name)]),
    [`${kinds.at(-1)} spikes_per_s`, titleOf("spikes_per_s")],
    ...kinds.flatMap(ofKind),
  ];
  const [kind, name] = fillPicker("measure", choices, wanted ?? "coactivity mean_rate_hz").split(" ");
  const wells = (await ask("wells", { stream, kind })).wells.map((each) => ({
    well: each.well,
    value: each[name] ?? measuresOf(each, each.topology)[name],
    cautions: cautionsOn(name, each),
  }));
  const title = $("measure").selectedOptions[0].text;
  const cautions = wells.flatMap((each) => each.cautions.map((words) => `${each.well}: ${words}`));
  show("plate", (width) => drawPlate(width, title, wells, well, (name) => choose({ well: name })), cautions);
}

function showActivity(summary, { activity, ...window }, { channels }) {
  const { well, start_s, end_s, observed_s, n_spikes, n_active, metrics, final } = summary;
  $("activity-title").textContent = well === "all" ? "Activity" : `Activity of well ${shorten(well, 30)}`;
  const recorded = observed_s < 0.999 * (end_s - start_s) ? `, of which ${number(observed_s)} s were recorded` : "";
  $("extent").textContent =
    `${span(start_s, end_s)}${recorded}; ${count(n_spikes, "spike")} on ${count(channels.channel.length, "channel")}`;
  const rates_hz = channels.rate_hz.filter((rate, i) => rate != null && channels.same_as[i] == null);
  const mean_rate_hz = rates_hz.length ? rates_hz.reduce((a, b) => a + b) / rates_hz.length : null;
  showTiles("headline", HEADLINE, { n_active, mean_rate_hz, ...metrics });
  const notes = cautionsOn("", summary);
  if (summary.kind !== "coactivity") notes.push("Bursts and synchrony come with the first refit.");
  if (end_s - start_s < fullWindow_s * 0.999 && !final) {
    notes.unshift(`The window is still filling (${number(end_s - start_s)} of ${number(fullWindow_s)} s).`);
  }
  fillList("activity-notes", notes);
  const rates = activity?.time_course ?? [];
  show("course", rates.length > 1 && ((width) => drawCourse(width, window, rates, marksInRun)), notes);
}

async function showRaster({ activity, end_s } = {}) {
  const raster = await orReason(ask("raster", { stream: chosen.stream, well: chosen.well }));
  // Live, the raster is newer than the network bursts, and marking only its first part would mislead.
  const bursts = activity && end_s >= raster.end_s - 1 ? rowsOf(activity.network_bursts) : [];
  show("raster", !raster.reason && ((width) => drawRaster(width, raster, bursts, marksInRun)));
}

function showTrend(id, trend, measure, cautions, axis = {}, series = [{ colour: INK, values: trend?.[measure] }]) {
  const { title, unit } = MEASURES[measure];
  const draw = (width) => drawTrend(width, title, { label: unit, ...axis }, trend.end_s, series, marksInRun);
  show(id, trend?.end_s.length > 0 && draw, cautions);
}

function showTrends(quick, slow, cautions) {
  $("trends").hidden = !quick.end_s.length;
  showTrend("trend-rate", quick, "spikes_per_s", cautions);
  showTrend("trend-bursts", slow, "burst_rate_per_min", cautions);
  showTrend("trend-network-bursts", slow, "network_burst_rate_per_min", cautions);
  showTrend("trend-synchrony", slow, "mean_sttc", cautions, { label: "mean STTC" });
}

function showNetworkCharts(network, trend) {
  const [directed, cautions] = [network.kind !== "coactivity", cautionsOn("", network)];
  const signs = SIGN_SERIES.map((sign) => ({ ...sign, values: trend[`n_${sign.name}`] }));
  if (directed) showTrend("trend-edges", trend, "n_edges", cautions, { whole: true }, signs);
  else showTrend("trend-edges", trend, "n_significant", cautions, { whole: true });
  showTrend("trend-ei", directed ? trend : null, "ei_ratio", cautions, { isRatio: true });
  showTrend("trend-swi", trend, "swi", network.cautions);
  const ways = [{ name: "in", colour: INK }, ...(directed ? [{ name: "out", colour: COLOURS.together }] : [])];
  const histogram = (id, isShown, ...what) => show(id, isShown && ((width) => drawHistogram(width, ...what)), cautions);
  const hasEdges = network.metrics.n_edges !== 0;
  histogram("degrees", hasEdges, "Degrees", network.degrees, ways, "Edges of a channel", "Channels");
  histogram("delays", hasEdges && directed, "Delays", network.delays, SIGN_SERIES, "Delay (ms)", "Edges");
}

function showNetwork(network, detail, asked) {
  const { kind } = network;
  $("about-kind").textContent = KINDS[kind].about;
  showTiles("shape", SHAPE, network.metrics);
  const whyNoIndex = network.notes.filter((note) => /^The whole .*network has no/.test(note));
  fillList("notes", [...network.cautions, ...whyNoIndex]);

  const edges = rowsOf(network.edges).map((edge) => ({ ...edge, kind }));
  const node = rowsOf(network.channels).find(({ channel }) => channel === asked.channel);
  const found = edges.find((e) => e.source === asked.edge?.source && e.target === asked.edge?.target);
  const edge = found ?? edges[0];
  const total = count(network.edges.n_matching, `${asked.sign} edge`.trim());
  const which = edges.length < network.edges.n_matching ? `strongest ${number(edges.length)} of ${total}` : total;
  const name = KINDS[kind].title + (network.well === "all" ? "" : ` of well ${shorten(network.well, 30)}`);
  const options = {
    title: node ? `${name}: partners of ${shorten(node.label, 20)}` : name,
    subtitle: `${span(network.start_s, network.end_s)}, ${which}`,
    channel: asked.channel,
    edge: found,
    zoom: asked.zoom,
    onEdge: (picked) => choose({ edge: picked }),
    onChannel: (channel) => choose({ channel, edge: null }),
    onZoom: (zoom) => choose({ zoom }),
  };
  const caption = [KINDS[kind].about, ...cautionsOn("", network)];
  show("chip", (width) => drawChip(network, edges, { width, ...options }), caption);
  const labelOf = (channel) => labels.get(channel);
  $("listed").textContent = node ? `Partners of ${node.label}` : "Strongest edges";
  $("about-node").textContent = node
    ? describeNode(node, kind, detail, labelOf)
    : "Click a channel or an edge. Drag to zoom.";
  $("all-edges").hidden = !node && !asked.zoom;
  showEdgeList(edges, labelOf, edge, options.onEdge);
  // Not awaited: a correlogram may have to wait for the analysis.
  const preface = asked.edge && !found ? "The edge that you chose is no longer among those shown. " : "";
  updateEvidence(edge, asked.stream, preface);
}

async function showEvidence(edge, stream, preface) {
  const counts = edge
    ? await orReason(ask("correlogram", { stream, source: edge.source, target: edge.target }))
    : { reason: "There is no edge to show." };
  const names = [labels.get(edge?.source), labels.get(edge?.target)];
  show("correlogram", !counts.reason && ((width) => drawCorrelogram(width, counts, edge, ...names)));
  $("evidence").textContent = preface + (counts.reason ?? describeEdge(counts, edge, ...names));
}

let drawnWidth = innerWidth;
onresize = () => {
  if (innerWidth !== drawnWidth) update();
  drawnWidth = innerWidth;
};
$("measure").onchange = () => choose({ measure: $("measure").value });
for (const id of ["stream", "well", "kind", "sign"]) $(id).onchange = () => choose({ [id]: $(id).value, edge: null });
$("baseline").onchange = () => choose({ mark: Number($("baseline").value) });
$("all-edges").onclick = () => choose({ channel: null, edge: null, zoom: null });
$("top").onchange = () => {
  $("top").value = Math.min(Math.max(Math.round($("top").valueAsNumber) || 0, 0), $("top").max);
  choose({ top: $("top").valueAsNumber });
};
$("find").oninput = () => $("find").setCustomValidity("");
$("find").onchange = () => {
  const [wanted, names] = [$("find").value.trim(), [...labels.values()]];
  const isWanted = (name) => name.toLowerCase() === wanted.toLowerCase();
  const places = [names.indexOf(wanted), shortLabels(names).findIndex(isWanted), names.findIndex(isWanted)];
  const channel = [...labels.keys()][places.find((place) => place >= 0)] ?? null;
  $("find").setCustomValidity(wanted && channel === null ? "No channel of this well has that label." : "");
  if ($("find").reportValidity()) choose({ channel, edge: null });
};
