"use strict";
// Values reach the page only as text nodes, never as markup.
const data = JSON.parse(document.getElementById("data").textContent);
const PAGE = 20;

function make(tag, attributes = {}, ...children) {
  const drawn = ["svg", "path", "rect", "text"].includes(tag);
  const node = drawn ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else node.setAttribute(name, value);
  }
  node.append(...children);
  return node;
}

const shown = (value) => (value === null ? "" : value === true ? "yes" : value === false ? "no" : String(value));

// Empty cells go last, whichever way a column is sorted.
function compare(a, b, way) {
  if (a === null || b === null) return (a === null) - (b === null);
  return way * (typeof a === "string" ? a.localeCompare(b, undefined, { numeric: true }) : a - b);
}

function table(home, { columns, shown: firstColumns, rows, total }, choose) {
  const texts = rows.map((row) => row.map((value) => (typeof value === "string" ? value : "")).join("\n").toLowerCase());
  let sorted = null, way = 1, start = 0;
  const restart = () => { start = 0; draw(); };
  const search = make("input", { type: "search", placeholder: "Filter, as in: letkf N=20", "aria-label": "Filter", input: restart });
  const all = make("input", { type: "checkbox", change: () => draw() });
  const back = make("button", { click: () => { start -= PAGE; draw(); } }, "Previous");
  const on = make("button", { click: () => { start += PAGE; draw(); } }, "Next");
  const count = make("span", { class: "faint count" }), head = make("tr"), body = make("tbody");
  home.append(
    make("div", { class: "controls" }, search, make("label", {}, all, " All columns"), back, on, count),
    make("div", { class: "scrolls" }, make("table", {}, make("thead", {}, head), body)),
  );

  // A word is looked for in every text column; column=value must match that column exactly.
  function test(word) {
    const [name, value] = word.split("=");
    const column = value ? columns.findIndex((each) => each.toLowerCase() === name) : -1;
    return column < 0 ? (i) => texts[i].includes(word) : (i) => shown(rows[i][column]).toLowerCase() === value;
  }

  function heading(name, column) {
    const click = () => { way = sorted === column ? -way : 1; sorted = column; restart(); };
    const order = sorted !== column ? "none" : way > 0 ? "ascending" : "descending";
    return make("th", { "aria-sort": order }, make("button", { click }, name));
  }

  function draw() {
    const tests = search.value.toLowerCase().split(/\s+/).filter(Boolean).map(test);
    const found = [...rows.keys()].filter((i) => tests.every((passes) => passes(i)));
    if (sorted !== null) found.sort((i, j) => compare(rows[i][sorted], rows[j][sorted], way));
    const width = all.checked ? columns.length : firstColumns;
    head.replaceChildren(...columns.slice(0, width).map(heading));
    body.replaceChildren(...found.slice(start, start + PAGE).map((i) => {
      const cells = rows[i].slice(0, width).map((v) => make("td", { class: typeof v === "number" ? "number" : "" }, shown(v)));
      const events = { tabindex: 0, click: () => choose(i), keydown: (event) => event.key === "Enter" && choose(i) };
      return make("tr", choose ? events : {}, ...cells);
    }));
    back.disabled = start === 0;
    on.disabled = start + PAGE >= found.length;
    count.textContent = `${Math.min(start + 1, found.length)} to ${Math.min(start + PAGE, found.length)} of ${found.length}`
      + (total > rows.length ? `; the CSV file has all ${total}` : "");
  }
  draw();
}

function chart(caption, lines, ends, { shaded = 0, bars = false } = {}) {
  const [left, width, height] = [44, 296, 120];
  const top = Math.max(1e-300, ...lines.flat().filter((value) => value !== null));
  const y = (value) => 8 + height * (1 - value / top);
  const marks = lines.map((values, index) => {
    const step = width / values.length;
    const d = values.map((value, i) => {
      if (value === null) return "";
      if (bars) return `M${left + i * step},${y(0)}V${y(value)}h${step}V${y(0)}Z`;
      return `${i && values[i - 1] !== null ? "L" : "M"}${left + (i + 0.5) * step},${y(value)}h0.1`;
    }).join("");
    const colour = ["#0072b2", "#d55e00"][index];
    return make("path", bars ? { d, fill: colour } : { d, fill: "none", stroke: colour, "stroke-width": 2, "stroke-linecap": "round", "stroke-dasharray": index ? "4 4" : "" });
  });
  const label = (x, at, anchor, text) => make("text", { x, y: at, "text-anchor": anchor }, text);
  return make("figure", {}, make("svg", { viewBox: "0 0 345 148", role: "img", "aria-label": caption },
    make("rect", { x: left, y: 8, width: width * shaded, height, fill: "#eee" }), ...marks,
    make("path", { d: `M${left},8v${height}h${width}`, fill: "none", stroke: "#555" }),
    label(left - 4, 14, "end", String(Number(top.toPrecision(3)))), label(left - 4, y(0), "end", "0"),
    label(left, 143, "start", ends[0]), label(left + width, 143, "end", ends[1]),
  ), make("figcaption", {}, caption));
}

function showRun(index) {
  const { columns, rows } = data.tables.runs, run = data.diagnostics[index];
  const cell = (name) => shown(rows[index][columns.indexOf(name)]);
  const parts = [
    make("h3", {}, `${cell("filter")}; ${cell("model")}, ${cell("network")}, N = ${cell("N")}, repeat ${cell("repeat")}`),
    make("p", {}, ["status", "reason", "tuned", "store"].map(cell).filter(Boolean).join(" · ")),
  ];
  if (run) {
    const { ess, spread, ...error } = run.series, ends = ["cycle 1", String(run.cycles)], how = { shaded: run.burn_in / run.cycles };
    if (spread) parts.push(chart(`${Object.keys(error)} (solid) and spread (dashed)`, [Object.values(error)[0] || [], spread], ends, how));
    if (ess) parts.push(chart("Effective size", [ess], ends, how));
    if (run.ranks.length) parts.push(chart("Rank histogram: 1 throughout is calibrated", [run.ranks], ["lowest", "highest"], { bars: true }));
  }
  document.getElementById("run").replaceChildren(...parts);
}

for (const home of document.querySelectorAll("[data-table]")) {
  table(home, data.tables[home.dataset.table], home.dataset.table === "runs" ? showRun : null);
}
showRun(0);
