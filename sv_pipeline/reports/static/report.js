// Draws the charts, and makes tables sortable and choices switchable. A page's text only ever goes through textContent.
"use strict";

const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const { arrays, figures } = JSON.parse(document.getElementById("figures").textContent);
const TOOLS = {
  displaylogo: false,
  responsive: true,
  showTips: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};
const PRINT_WIDTH = { wide: 680, narrow: 215 };

// Charts

function unshared(figure) {
  return JSON.parse(JSON.stringify(figure), (_, value) => (value?.shared === undefined ? value : structuredClone(arrays[value.shared])));
}

function draw(chart) {
  if (chart.data) return;
  const { data, layout } = unshared(figures[chart.dataset.figure]);
  if (chart.clientWidth < 480 && layout.showlegend) layout.height += 10 * data.filter((trace) => trace.showlegend !== false).length;
  if (matchMedia("(pointer: coarse)").matches) layout.dragmode = false; // a finger scrolls the page, until a tool is chosen
  Plotly.newPlot(chart, data, layout, TOOLS);
}

const visibleCharts = () => all(".chart").filter((chart) => !chart.closest("[hidden]"));
const drawVisible = () => visibleCharts().forEach((chart) => (chart.data ? Plotly.Plots.resize(chart) : draw(chart)));

addEventListener("beforeprint", () => {
  for (const chart of visibleCharts()) {
    Plotly.relayout(chart, { width: PRINT_WIDTH[chart.closest(".narrow") ? "narrow" : "wide"], height: chart.layout.height });
  }
});
addEventListener("afterprint", () => visibleCharts().forEach((chart) => Plotly.relayout(chart, { width: null })));

// Choices

function choose(label, option) {
  for (const choice of all(".choice").filter((choice) => choice.dataset.label === label)) {
    const views = all(":scope > .option", choice);
    const chosen = views.findIndex((view) => view.dataset.option === option);
    if (chosen < 0) continue;
    all(":scope > .options button", choice).forEach((button, place) => button.setAttribute("aria-pressed", place === chosen));
    views.forEach((view, place) => (view.hidden = place !== chosen));
  }
  drawVisible();
}

for (const button of all(".options button")) {
  button.addEventListener("click", () => {
    const top = button.getBoundingClientRect().top;
    choose(button.closest(".choice").dataset.label, button.textContent);
    scrollBy(0, button.getBoundingClientRect().top - top);
  });
}

// Tables

function element(tag, properties) {
  return Object.assign(document.createElement(tag), properties);
}

function sortedBy(rows, heading, direction) {
  const numeric = heading.classList.contains("n");
  const keyOf = ({ dataset, textContent }) => (numeric ? parseFloat(dataset.order) : textContent);
  const compare = numeric
    ? (a, b) => isNaN(a) - isNaN(b) || direction * (a - b) || 0 // blanks last, either way
    : (a, b) => direction * a.localeCompare(b);
  return rows
    .map((row) => [keyOf(row.cells[heading.cellIndex]), row])
    .sort(([a], [b]) => compare(a, b))
    .map(([, row]) => row);
}

// A keyboard has no minus sign, only a hyphen.
const searchable = (text) => text.trim().toLowerCase().replaceAll("−", "-");

function enliven(figure) {
  const body = figure.querySelector("tbody");
  const search = figure.querySelector("input");
  const headings = all("thead th", figure);
  const tally = element("span");
  const more = element("button", { type: "button", className: "more", textContent: "Show all" });
  const status = element("p", { className: "note", role: "status" });
  let rows = [...body.rows];
  let limit = Number(figure.dataset.shown) || Infinity;

  function refresh() {
    const wanted = searchable(search?.value ?? "");
    const found = rows.filter((row) => [...row.cells].some((cell) => searchable(cell.textContent).includes(wanted)));
    const exact = (row) => searchable(row.cells[0].textContent) === wanted;
    const shown = Math.min(found.length, limit);
    found.sort((a, b) => exact(b) - exact(a)).forEach((row, place) => row.classList.toggle("beyond", place >= limit));
    body.replaceChildren(...found);
    tally.textContent = `${shown.toLocaleString("en")} of ${rows.length.toLocaleString("en")} rows`;
    status.hidden = shown === rows.length;
    status.classList.toggle("unfiltered", found.length === rows.length);
    more.hidden = shown === found.length;
  }

  for (const heading of headings) {
    const button = element("button", { type: "button", textContent: heading.textContent, title: "Sort" });
    heading.replaceChildren(button);
    button.addEventListener("click", () => {
      const before = heading.getAttribute("aria-sort");
      const descending = before ? before === "ascending" : heading.classList.contains("n");
      headings.forEach((other) => other.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
      rows = sortedBy(rows, heading, descending ? -1 : 1);
      refresh();
    });
  }
  more.addEventListener("click", () => {
    limit = Infinity;
    refresh();
  });
  search?.addEventListener("input", refresh);
  status.append(tally, more);
  figure.querySelector(".scroll").after(status);
  refresh();
}

all("figure.table").forEach(enliven);
drawVisible();
