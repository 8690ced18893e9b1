
function showPage({ table, view, photographs }) {
  const { images, columns } = unpack(table);
  if (!byId("inspect")) return showTable(images, columns);
  const imagesOf = (row) => [columns.image1[row], columns.image2[row]];
  const namesOf = (row) => imagesOf(row).map((image) => images[image]);

  function choose(row) {
    const sentence = view.sentences[columns.reason[row] ?? columns.status[row]] ?? "";
    showPair(imagesOf(row), namesOf(row), sentence.replace(/[{](\w+)[}]/g, (_, key) => (columns[key][row] ?? 0).toLocaleString("en")));
  }

  const removed = columns.reason.flatMap((reason, row) => (reason === "lookalike" || reason === "user" ? [{ images: imagesOf(row), row }] : []));
  const ticks = makeTicks(view.ticked), mark = makeSceneView(view, removed, choose);
  const showPair = makePairView(view, photographs, ticks, mark);
  showTable(images, columns, (line, row) => {
    for (const cell of line.cells) cell.addEventListener("click", () => { choose(row); byId("pair-view").scrollIntoView(); });
    const cell = line.insertCell();
    cell.className = "wide";
    cell.append(...ticks.boxes(namesOf(row)));
    line.className = "choosable";
  });
}

showPage(JSON.parse(byId("pair-data").textContent));
