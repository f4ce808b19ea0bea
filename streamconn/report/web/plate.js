// The plate as a heat map: each well in its place, coloured by one measure.

const HEAT = [
  [255, 250, 220],
  [150, 212, 180],
  [45, 150, 190],
  [30, 50, 130],
];

/** Names like "B3" give a row and a column. Others are set out in order. */
function wellGrid(names) {
  const parts = names.map((name) => /^([A-P])0?([1-9]|1\d|2[0-4])$/i.exec(name));
  const cells = parts.map((p) => p && { row: p[1].toUpperCase().charCodeAt(0) - 65, column: p[2] - 1 });
  const lettered = cells.every(Boolean) && new Set(cells.map(JSON.stringify)).size === cells.length;
  const across = Math.ceil(Math.sqrt(names.length * 1.3));
  const inOrder = (_, i) => ({ row: Math.floor(i / across), column: i % across });
  return { lettered, cells: lettered ? cells : names.map(inOrder) };
}

/** `wells` is [{well, value, cautions}]. */
function drawPlate(width, title, wells, chosen, onWell) {
  const { lettered, cells } = wellGrid(wells.map(({ well }) => well));
  const [nRows, nColumns] = ["row", "column"].map((name) => largest(cells.map((cell) => cell[name])) + 1);
  const size = Math.min((width - 36) / nColumns, 560 / nRows, 120);
  const [left, top, rowHeight] = [28, 48, size + (lettered ? 0 : 14)];
  const bottom = top + nRows * rowHeight;
  const figure = newFigure(width, bottom + 44, title);
  for (let i = 0; lettered && i < nRows; i++) {
    figure.append(text(16, top + i * rowHeight + size / 2 + 4, String.fromCharCode(65 + i), MIDDLE));
  }
  for (let i = 0; lettered && i < nColumns; i++) {
    figure.append(text(left + (i + 0.5) * size, top - 3, `${i + 1}`, MIDDLE));
  }
  const centre = (row, column) => `translate(${point(left + (column + 0.5) * size, top + row * rowHeight + size / 2)})`;
  for (let i = 0; lettered && i < nRows * nColumns; i++) {
    const empty = { r: size * 0.46, fill: "none", stroke: FAINT, "stroke-dasharray": "3 3" };
    figure.append(svg("circle", { ...empty, transform: centre(Math.floor(i / nColumns), i % nColumns) }));
  }
  const values = wells.map(({ value }) => value);
  const [low, high] = [Math.min(smallest(values), 0), Math.max(largest(values), 0) || 1];
  wells.forEach((well, i) => {
    const drawn = drawWell(well, size * 0.46, (well.value - low) / (high - low), well.well === chosen, !lettered);
    drawn.setAttribute("transform", centre(cells[i].row, cells[i].column));
    drawn.onclick = () => onWell(well.well);
    figure.append(drawn);
  });
  const ticks = [low, high].map((value, share) => [share, number(value)]);
  shadeBar(figure, left + 8, bottom + 14, (share) => blend(HEAT, share), ticks, "");
  const note = (y, words) => figure.append(text(width - 12, bottom + y, words, { ...END, fill: GREY }));
  if (values.some((value) => value == null)) note(20, "– is undefined");
  if (wells.some(({ cautions }) => cautions.length)) note(36, "* has a caution");
  return figure;
}

function drawWell({ well, value, cautions }, r, share, isChosen, isNamed) {
  const fill = value == null ? "#fff" : blend(HEAT, share);
  const shown = value != null && Math.abs(value) < 1 ? asTick(+value.toFixed(2)) : number(value);
  const style = { ...MIDDLE, "font-size": Math.min(r / 1.7, 13), fill: value != null && share > 0.55 ? "#fff" : INK };
  return svg(
    "g",
    { class: "well" },
    svg("title", {}, printable([`${well}: ${number(value)}.`, ...cautions].join(" "))),
    svg("circle", { r, fill, stroke: isChosen ? COLOURS.excitatory : FAINT, "stroke-width": isChosen ? 3 : 1 }),
    text(0, 4, shown + (cautions.length ? "*" : ""), style),
    isNamed ? text(0, r + 13, shorten(well, Math.ceil(r / 3)), MIDDLE) : [],
  );
}
