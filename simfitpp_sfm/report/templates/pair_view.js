// One pair: its two images side by side, its matches, and the sentence with the evidence.
const MATCH_COLOURS = ["#19c15a", "#ff3b30", "#ffb000"]; // in the order of the constants in scene_view.py

function drawMatches(canvas, drawing, pictures) {
  const half = (canvas.width - 10) / 2, pen = canvas.getContext("2d");
  const frames = drawing.sizes.map(([width, height], side) => {
    const scale = half / Math.max(width, height);
    return { left: side ? half + 10 : half - width * scale, width: width * scale, height: height * scale };
  });
  canvas.height = Math.ceil(Math.max(frames[0].height, frames[1].height));
  pen.fillStyle = "#20262d";
  frames.forEach(({ left, width, height }, side) =>
    pictures[side] ? pen.drawImage(pictures[side], left, 0, width, height) : pen.fillRect(left, 0, width, height));
  for (const match of [...drawing.matches].sort((a, b) => (a[4] !== 1) - (b[4] !== 1))) {
    const ends = frames.map(({ left, width, height }, side) => [left + (match[2 * side] * width) / 1000, (match[2 * side + 1] * height) / 1000]);
    pen.strokeStyle = pen.fillStyle = MATCH_COLOURS[match[4]];
    pen.globalAlpha = 0.55;
    pen.beginPath();
    for (const end of ends) pen.lineTo(...end);
    pen.stroke();
    pen.globalAlpha = 1;
    for (const [x, y] of ends) pen.fillRect(x - 2, y - 2, 4, 4);
  }
}

// Returns the function that shows a pair, given its images' numbers, their names and a plain sentence.
function makePairView(view, photographs, ticks, onShown) {
  const list = byId("drawn"), quoted = (word) => `'${word.replaceAll("'", "'\\''")}'`;
  let latest = null;

  async function load(image) {
    if (!photographs[image]) return null;
    const picture = new Image();
    picture.src = photographs[image];
    await picture.decode();
    return picture;
  }

  async function show(images, names, sentence) {
    const place = view.drawings.findIndex((each) => String(each.images) === String(images)), drawing = view.drawings[place];
    latest = drawing;
    list.selectedIndex = place;
    byId("evidence").textContent = `${names[0]} and ${names[1]}. ${drawing?.sentence ?? sentence}`;
    byId("pair-ticks").replaceChildren(...ticks.boxes(names));
    byId("drawing").hidden = !drawing;
    byId("not-drawn").hidden = !!drawing;
    if (view.draw) byId("draw-command").textContent = `${view.draw} --output pair-${images.join("-")}.png -- ${names.map(quoted).join(" ")}`;
    onShown(images);
    if (!drawing) return;
    const pictures = await Promise.all(images.map(load));
    if (latest !== drawing) return;
    byId("no-photograph").hidden = pictures.every(Boolean);
    drawMatches(byId("matches"), drawing, pictures);
  }

  function showDrawn(place) {
    const drawing = view.drawings.at(place % view.drawings.length);
    if (drawing) show(drawing.images, drawing.names);
  }

  for (const { names, sentence } of view.drawings) list.add(new Option(`${sentence.match(/^\w+( as a look-alike)?/)[0]}: ${names.join(" and ")}`));
  list.addEventListener("change", () => showDrawn(list.selectedIndex));
  byId("pair-before").addEventListener("click", () => showDrawn(list.selectedIndex - 1));
  byId("pair-after").addEventListener("click", () => showDrawn(list.selectedIndex + 1));
  byId("drawing").hidden = byId("not-drawn").hidden = true;
  showDrawn(0);
  return show;
}

