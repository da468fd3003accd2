// Draws what a line opens to, as `page_calculations.py` packs it. It is joined to `page.js`, whose `element` it uses.
const CHART = { width: 420, height: 130, left: 54, top: 10 };

function svg(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

// Each column gets as many decimals in every row. Only text is changed, so no float touches a value.
function aligned(rows) {
  const places = (cell) => (/^-?\d+(\.\d+)?$/.test(cell) ? (cell.split(".")[1] ?? "").length : -1);
  const most = rows[0].map((_, at) => Math.max(...rows.map((row) => places(row[at]))));
  const padded = (cell, at) => (places(cell) < 0 || !most[at] ? cell : cell + (places(cell) ? "" : ".") + "0".repeat(most[at] - places(cell)));
  return rows.map((row) => row.map(padded));
}

function periodTable(columns, rows) {
  const cells = (tag, texts) => texts.map((text, at) => element(tag, { class: at ? "number" : "" }, text));
  const total = rows.reduce((sum, row) => sum + BigInt(row.at(-1).replace(".", "")), 0n);
  const last = ["Total", ...columns.slice(2).map(() => ""), dollars(total)];
  const table = element(
    "table",
    {},
    element("thead", {}, element("tr", {}, ...cells("th", columns))),
    element("tbody", {}, ...aligned(rows).map((row) => element("tr", {}, ...cells("td", row))), rows.length > 1 && element("tr", { class: "net" }, ...cells("td", last))),
  );
  return element("div", { class: "periods" }, element("div", { tabindex: 0 }, table));
}

// The columns in MW on the left scale, and the price on the right. Floats only place the points.
function dispatchChart(columns, allRows) {
  const rows = allRows.filter((row) => /^\d/.test(row[0]));
  const inUnit = (unit) => columns.flatMap((heading, at) => (heading.endsWith(unit) && rows.some((row) => row[at]) ? [at] : []));
  const scales = [inUnit("(MW)").slice(0, 3), inUnit("($/MWh)").slice(0, 1)];
  const { width, height, left, top } = CHART;
  const chart = svg("svg", { viewBox: `${-left} ${-top} ${width + 2 * left} ${height + top + 20}`, role: "img", "aria-label": "The table below, as a chart" });
  const legend = element("p", { class: "legend" });
  const label = (x, y, anchor, text) => chart.append(svg("text", { x, y, "text-anchor": anchor }, text));
  scales.forEach((drawn, side) => {
    const values = drawn.flatMap((at) => rows.filter((row) => row[at]).map((row) => Number(row[at])));
    const [low, high] = [Math.floor(Math.min(0, ...values)), Math.ceil(Math.max(1, ...values) * (side ? 1.3 : 1.05))];
    const y = (value) => (height * (high - value)) / (high - low);
    for (const value of drawn.length ? [low, high] : []) label(side ? width + 6 : -6, y(value) + 4, side ? "start" : "end", side ? `$${value}` : `${value} MW`);
    drawn.forEach((at, number) => {
      const style = `series-${side ? 3 : number}`;
      const steps = rows.map((row, n) => row[at] && `${(n * width) / rows.length},${y(row[at])} ${((n + 1) * width) / rows.length},${y(row[at])}`);
      for (const points of steps.join(" ").split(/ {2,}/)) chart.append(svg("polyline", { class: style, points }));
      legend.append(element("span", {}, svg("svg", { viewBox: "0 0 28 6", class: style }, svg("polyline", { points: "0,3 28,3" })), columns[at] + (side ? ", right scale" : "")));
    });
  });
  chart.append(svg("line", { class: "axis", x2: width, y1: height, y2: height }));
  const every = Math.ceil(rows.length / 6);
  rows.forEach((row, n) => n % every || label((n * width) / rows.length, height + 15, "start", row[0]));
  return rows.length > 0 && element("figure", { class: "dispatch" }, chart, legend);
}

function explanationOf(entry) {
  return (typeof entry === "string" ? [{ sentence: entry }] : entry).flatMap(({ heading, sentence, priced, columns, table, chart, formulas }) => {
    const rows = table?.split("\n").map((row) => row.split("\t"));
    const steps = formulas?.split("\n").map((step) => element("div", { style: `--indent: ${step.search(/\S|$/)}ch` }, step.trimStart()));
    return [
      heading && element("h3", {}, heading),
      sentence && element("p", { class: "sentence" }, sentence),
      priced && element("p", { class: "note" }, priced),
      chart && dispatchChart(columns, rows),
      rows && periodTable(columns, rows),
      steps && element("pre", {}, ...steps),
    ].filter(Boolean);
  });
}

