"use strict";
const byId = (id) => document.getElementById(id);

// The pairs that the user has ticked. It starts with those that the run was given, so saving loses none of them.
function makeTicks(given) {
  const lineOf = (names) => names.join("\t"), kinds = ["keep", "reject"];
  const ticked = new Map(kinds.flatMap((kind) => given[kind].map((names) => [lineOf(names), kind])));
  const linesOf = (kind) => [...ticked].filter((entry) => entry[1] === kind).map((entry) => entry[0]);

  function refresh() {
    for (const box of document.querySelectorAll("input[data-pair]")) box.checked = ticked.get(box.dataset.pair) === box.value;
    byId("tally").textContent = `${linesOf("keep").length} to keep, ${linesOf("reject").length} to reject`;
  }

  function boxes(names) {
    return kinds.map((kind) => {
      const label = document.createElement("label"), box = document.createElement("input");
      Object.assign(box, { type: "checkbox", value: kind, checked: ticked.get(lineOf(names)) === kind });
      box.dataset.pair = lineOf(names);
      box.addEventListener("change", () => {
        if (box.checked) ticked.set(box.dataset.pair, kind);
        else ticked.delete(box.dataset.pair);
        refresh();
      });
      label.append(box, kind);
      return label;
    });
  }

  function save(kind) {
    const link = document.createElement("a"), text = linesOf(kind).map((line) => `${line}\n`);
    link.href = URL.createObjectURL(new Blob(text, { type: "text/plain" }));
    link.download = `${kind}-pairs.txt`;
    link.click();
  }

  for (const kind of kinds) byId(`save-${kind}`).addEventListener("click", () => save(kind));
  refresh();
  return { boxes };
}

