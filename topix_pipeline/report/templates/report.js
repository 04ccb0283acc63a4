for (const [name, chart] of Object.entries(charts)) {
  Plotly.newPlot(`chart-${name}`, chart.data, chart.layout, { displayModeBar: false, responsive: true });
}

// A chart has a size in pixels, and is not redrawn for paper unless asked. A4 leaves 700.
const resize = (width) => {
  for (const chart of document.querySelectorAll(".js-plotly-plot")) {
    Plotly.relayout(chart, { width: width && (chart.closest(".pair") ? width / 2 - 10 : width) });
  }
};
addEventListener("beforeprint", () => resize(700));
addEventListener("afterprint", () => resize(null));

// Japanese names mix full-width and half-width letters.
const plain = (text) => text.normalize("NFKC").toLowerCase();
const isEmpty = (cell) => !(cell.dataset.value ?? cell.textContent);

for (const box of document.querySelectorAll(".table")) {
  const body = box.querySelector("tbody");
  const rows = [...body.rows];
  box.querySelector("input")?.addEventListener("input", (event) => {
    const wanted = plain(event.target.value.trim());
    for (const row of rows) {
      row.hidden = ![...row.cells].some((cell) => plain(cell.textContent).includes(wanted));
    }
  });
  const headings = box.querySelectorAll("th");
  headings.forEach((heading, column) => heading.addEventListener("click", () => {
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    headings.forEach((other) => other.removeAttribute("aria-sort"));
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    const compare = (a, b) =>
      isEmpty(a) - isEmpty(b) ||  // empty cells go last either way
      sign * (heading.classList.contains("number")
        ? a.dataset.value - b.dataset.value
        : a.textContent.localeCompare(b.textContent, "ja"));
    body.append(...rows.sort((a, b) => compare(a.cells[column], b.cells[column])));
    rows.forEach((row, place) => row.classList.toggle("beyond", place >= box.dataset.printed));
  }));
}
