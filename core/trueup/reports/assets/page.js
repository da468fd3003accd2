"use strict";
const PAGE = 30;

function toggleWorking(row) {
  const wasOpen = row.getAttribute("aria-expanded") === "true";
  row.setAttribute("aria-expanded", String(!wasOpen));
  if (wasOpen) return row.nextElementSibling.remove();
  const working = document.getElementById(`working-${row.dataset.line}`);
  const command = row.dataset.command;
  const text = document.createElement("pre");
  text.textContent = working
    ? `${working.content.textContent}\n\n${command}`.trim()
    : `This line's working is left out of this page.${command ? ` To see it, run:\n\n${command}` : ""}`;
  const opened = document.createElement("tr");
  opened.className = "opened";
  Object.assign(opened.insertCell(), { colSpan: row.cells.length }).append(text);
  row.after(opened);
}

function enliven(grid) {
  const body = grid.querySelector("tbody");
  const filter = grid.querySelector("input");
  const more = grid.querySelector(".more");
  const headers = [...grid.querySelectorAll("th")];
  const rows = [...body.rows].map((row) => ({
    row,
    text: [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase(),
  }));
  let shown = PAGE;

  function draw() {
    const words = (filter?.value ?? "").toLowerCase().split(/\s+/);
    const matching = rows.filter(({ text }) => words.every((word) => text.includes(word)));
    const visible = matching.slice(0, shown).map(({ row }) => row);
    visible.forEach((row) => row.removeAttribute("aria-expanded"));
    body.replaceChildren(...visible);
    more.hidden = visible.length === matching.length;
    grid.querySelector("[role=status]").textContent =
      visible.length < rows.length ? `Showing ${visible.length} of ${matching.length.toLocaleString("en")} rows.` : "";
  }

  function sortBy(column) {
    const sign = headers[column].getAttribute("aria-sort") === "ascending" ? -1 : 1;
    headers.forEach((header) => header.removeAttribute("aria-sort"));
    headers[column].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const key = ({ row }) => Number(row.cells[column].dataset.rank ?? 0) || row.cells[column].textContent;
    rows.sort((a, b) => sign * ((key(a) > key(b)) - (key(a) < key(b))));
    draw();
  }

  headers.forEach((header, column) => header.addEventListener("click", () => sortBy(column)));
  filter?.addEventListener("input", draw);
  more.addEventListener("click", () => {
    shown *= 4;
    draw();
  });
  for (const kind of ["click", "keydown"]) {
    body.addEventListener(kind, (event) => {
      const row = event.target.closest("tr[data-line]");
      if (row && (kind === "click" || event.key === "Enter")) toggleWorking(row);
    });
  }
  draw();
}

window.addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((each) => (each.open = true)));
document.querySelectorAll(".grid").forEach(enliven);
