// The comparison with the baseline before a mark, which only the live page has.

async function showChange(network, marks, { stream, well, mark: wanted }) {
  $("change").hidden = !marks.some((mark) => "has_baseline" in mark);
  if ($("change").hidden) return showAlarm({});
  const usable = marks.some((m) => m.has_baseline) ? marks.filter((m) => m.has_baseline) : marks.slice(-1);
  const choices = reversed(usable).map((m) => [m.id, `${shorten(m.label, 40)} (${number(m.time_s)} s)`]);
  // Co-activity is judged as synchrony, which comes with every kind. The graph's edges then stand in for its own.
  const kind = network.kind === "coactivity" ? "graph" : network.kind;
  const change = await orReason(ask("change", { stream, well, kind, mark: fillPicker("baseline", choices, wanted) }));
  $("verdict").hidden = $("differences").hidden = Boolean(change.reason);
  showAlarm(change);
  if (change.reason) fillList("change-notes", [change.reason]);
  else showDifferences(change, kind);
  for (const id of ["lost", "gained"]) {
    const draw = (width) => {
      const edges = rowsOf(change[id]);
      const title = `${KINDS[kind].title}: ${count(change[id].n_matching, "edge")} ${id}`;
      const subtitle = `since “${shorten(change.mark.label, 24)}”, ${number(edges.length)} drawn`;
      return drawChip({ ...network, kind }, edges, { width, title, subtitle });
    };
    show(id, !change.reason && draw);
  }
}

/** The comparison lies far down the page, so a change is also announced at its top. */
function showAlarm({ changed, mark, verdict }) {
  $("alarm").hidden = !changed;
  if (changed) $("alarm").textContent = `Since “${mark.label}”. ${verdict}`;
}

function showDifferences({ changed, verdict, measures, windows, notes }, kind) {
  Object.assign($("verdict"), { className: changed ? "changed" : "", textContent: verdict });
  const isActivity = ({ measure }) => measure === "spikes_per_s" || ACTIVITY.includes(measure);
  const ordered = [...measures.filter(isActivity), ...measures.filter((row) => !isActivity(row))];
  const rows = ordered.map(({ measure, baseline, present, change, limit, beyond_chance }) => {
    const part = /_(gained|lost)$/.exec(measure)?.[1];
    const signed = (change > 0 ? "+" : "") + number(change);
    const values = part
      ? [part, "", "", number(change)]
      : [titleOf(measure), number(baseline), number(present), signed];
    const className = `${part ? "part" : ""} ${beyond_chance ? "beyond" : ""}`;
    return tableRow([...values, number(limit)], { className });
  });
  fillTable("differences", ["", "Baseline", "Present", "Change", "Limit"], rows);
  const compared = `Baseline ${span(...windows.baseline)}, present ${span(...windows.present)}.`;
  const limit = `A change counts if it exceeds its limit. The edges are those of the ${kind}.`;
  fillList("change-notes", [`${compared} ${limit}`, ...notes]);
}
