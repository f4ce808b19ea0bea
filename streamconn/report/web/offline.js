// The report answers the page's questions from the data in its own file.

const report = JSON.parse($("data").textContent);
const viewsOf = ({ well, kind }) =>
  report.results.find(({ network }) => network.well === well && network.kind === kind) ??
  missing(`this report has no ${kind}`);

function missing(reason) {
  throw new Unavailable(reason);
}

const ANSWERS = {
  summaries: ({ well }) => Object.fromEntries(networks.filter((n) => n.well === well).map((n) => [n.kind, n])),
  network: (query) => chooseEdges(viewsOf(query).network, query),
  detail: (query) => viewsOf(query).detail,
  trend: (query) => viewsOf(query).trend,
  wells: ({ kind }) => report.plates[kind],
  marks: () => ({ marks: report.marks }),
  raster: ({ well }) => report.rasters.find((raster) => raster.well === well) ?? missing("no raster"),
  correlogram: ({ source, target }) =>
    report.correlograms[`${source} ${target}`] ??
    missing("the report keeps the correlograms of its strongest edges only"),
};
const ask = async (route, query) => ANSWERS[route](query);

function onFailure(error) {
  reportError(error);
  fillList("problems", [`This browser could not draw the report: ${error}`]);
}

/** The file's edges are already in the order of strength. */
function chooseEdges(network, { top, sign, channel }) {
  const { n_matching, ...columns } = network.edges;
  const { source, target, weight } = columns;
  const matches = (i) => (!sign || signOf(weight[i]) === sign) && [null, source[i], target[i]].includes(channel);
  const kept = [...weight.keys()].filter(matches);
  const edges = { n_matching: channel !== null ? kept.length : sign ? network.metrics[`n_${sign}`] : n_matching };
  for (const name in columns) edges[name] = kept.slice(0, top).map((i) => columns[name][i]);
  const caution = `This report holds the strongest ${number(weight.length)} edges, so partners may be missing: see ${network.kind}.csv.`;
  return {
    ...network,
    edges,
    cautions: [...network.cautions, ...(channel !== null && weight.length < n_matching ? [caution] : [])],
  };
}

function methodsText({ settings: s, version }) {
  const estimator = {
    tspe: "total spiking probability edges (TSPE; De Blasi et al. 2019)",
    fncch: "the filtered normalised cross-correlation histogram (FNCCH; Pastore et al. 2018)",
    ncch: "the normalised cross-correlation histogram (NCCH)",
  }[s.estimator];
  const threshold = {
    ddt: "the double threshold (DDT; Boschi et al. 2021)",
    hard: "a hard threshold",
    density: "a density threshold",
    shuffle: `a test against ${s.shuffle_surrogates} jittered surrogates`,
  }[s.threshold];
  const refit = {
    lasso: "a lasso regression on the correlograms",
    mclrl: "a multinomial lasso on synaptic events (MCLRL; Nieus et al. 2022)",
    glm: "an L1-penalised generalised linear model (She et al. 2016)",
  }[s.refit];
  const filtered = networks.some(({ method }) => "max_speed_mm_s" in method);
  const filter = `Pairs with a delay under ${s.min_delay_ms} ms, or faster than ${s.max_speed_mm_s} mm/s, were left out.`;
  const cleaned = `Stimulus artefacts were left out, electrodes that hear one neuron counted as one, and the graph
    left out pairs at lag 0, flanks of peaks and troughs of rhythms.`;
  const references = s.swi_reference === "degree" ? "with the same degrees" : "of the same size";
  return `Spikes were analysed with streamconn ${version}, for channels that fired at least ${s.min_rate_hz} spikes/s.
    A burst was a run of at least ${s.burst_min_spikes} spikes at most ${s.burst_max_gap_ms} ms apart; intervals were
    taken between bursts at least 0.8 s apart. A network burst was a stretch in which more channels fired within 25 ms
    than independent channels would. Synchrony was the mean
    spike time tiling coefficient (STTC; Cutts and Eglen 2014) of all pairs, within ±${s.sttc_ms} ms. The co-activity
    network kept the strongest pairs, up to five times as many as there were active channels, of those that exceeded
    what circular shifts would give, at a false discovery rate of 5 %.
    Cross-correlograms had bins of ${s.bin_ms} ms, and delays were searched below
    ${s.max_delay_ms} ms. The graph's weights came from ${estimator}, and its edges were chosen by
    ${threshold}${s.min_z ? `, keeping those with |z| ≥ ${s.min_z}` : ""}.
    ${filtered ? filter : ""} ${s.min_z && !s.keep_artefacts ? cleaned : ""}
    ${report.plates.connectome ? `The connectome was fitted by ${refit}.` : ""}
    The small-world index refers to random graphs ${references} (seed ${s.seed}).`;
}

const networks = report.results.map(({ network }) => network);
streams = [{ stream: report.name, wells: [...new Set(networks.map(({ well }) => well))] }];
chosen.well = [...networks].sort((a, b) => b.n_active - a.n_active || b.n_spikes - a.n_spikes)[0]?.well;
$("health").textContent = `Report by streamconn ${report.version}`;
$("methods").hidden = false;
$("methods-text").textContent = methodsText(report);
const asSetting = (value) => (value == null ? "automatic" : [value].flat().join(", ") || "–");
const settings = Object.entries(report.settings).map(([name, value]) => [
  `--${name.replaceAll("_", "-")}`,
  report.about_settings[name],
  asSetting(value),
]);
$("settings").append(valueTable("", settings));
fillList("problems", networks.length ? report.notes : [...report.notes, "There is no result to show."]);
if (networks.length) choose({});
