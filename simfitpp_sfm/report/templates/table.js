// Sorts and filters row numbers, and draws one page of them, so the table's size hardly matters.
const PAGE_ROWS = 50;

function unpack({ images, kinds, numbers }) {
  const columns = {};
  for (const [key, text] of Object.entries(numbers)) columns[key] = text.split(",").map((cell) => (cell ? +cell : null));
  ["status", "config", "reason"].forEach((key, place) => (columns[key] = columns.kind.map((kind) => kinds[kind][place])));
  return { images, columns };
}

function showTable(images, columns, finishRow = () => {}) {
  const headers = [...document.querySelectorAll("#pair-table th[data-key]")];
  const words = (value) => (value ?? "").replaceAll("_", " ");
  const searchable = columns.image1.map((first, row) =>
    [images[first], images[columns.image2[row]], words(columns.config[row]), words(columns.reason[row])]
      .join("\n").toLowerCase());
  const order = columns.image1.map((_, row) => row);
  let shown = order, start = 0;

  function cellText(key, row) {
    const value = columns[key][row];
    if (key.startsWith("image")) return images[value];
    return typeof value === "number" ? value.toLocaleString("en") : words(value);
  }

  function draw() {
    const body = document.querySelector("#pair-table tbody"), page = shown.slice(start, start + PAGE_ROWS);
    body.replaceChildren();
    for (const row of page) {
      const line = body.insertRow();
      for (const header of headers) {
        const cell = line.insertCell();
        cell.className = header.className;
        cell.title = cell.textContent = cellText(header.dataset.key, row);
      }
      finishRow(line, row);
    }
    const [first, last, all] = [start + 1, start + page.length, shown.length].map((n) => n.toLocaleString("en"));
    byId("position").textContent = page.length ? `${first}–${last} of ${all}` : "No pair fits";
    byId("previous").disabled = start === 0;
    byId("following").disabled = start + PAGE_ROWS >= shown.length;
  }

  function filter() {
    const terms = byId("search").value.toLowerCase().split(" ").filter(Boolean), kind = byId("show").value;
    const ofKind = (row) =>
      !kind || (kind === "taught" ? columns.taught_px[row] !== null : [columns.status[row], columns.reason[row]].includes(kind));
    shown = order.filter((row) => ofKind(row) && terms.every((term) => searchable[row].includes(term)));
    start = 0;
    draw();
  }

  function sortBy(header) {
    const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1, values = columns[header.dataset.key];
    for (const other of headers) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    // Image numbers follow name order. Empty cells go last either way.
    order.sort((a, b) =>
      (values[a] === null) - (values[b] === null) || sign * ((values[a] > values[b]) - (values[a] < values[b])));
    filter();
  }

  for (const header of headers) header.addEventListener("click", () => sortBy(header));
  byId("search").addEventListener("input", filter);
  byId("show").addEventListener("change", filter);
  byId("previous").addEventListener("click", () => { start -= PAGE_ROWS; draw(); });
  byId("following").addEventListener("click", () => { start += PAGE_ROWS; draw(); });
  filter();
}
