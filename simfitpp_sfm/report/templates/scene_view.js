// The coarse reconstruction, in a parallel projection. Where there are two arrangements, they turn together.
const MOST_LINES = 1500;

// `removed` lists pairs as { images, row }. Returns the function that marks the chosen pair.
function makeSceneView(view, removed, onPick) {
  const canvases = [...document.querySelectorAll("canvas.scene")], doubtful = new Set(view.doubtful);
  const cameras = view.layouts.map((layout) => new Map(layout.cameras.map(([image, ...pose]) => [image, pose])));
  const lines = removed.filter((_, place) => place % Math.ceil(removed.length / MOST_LINES) === 0);
  const across = view.layouts.map((layout) => layout.cameras.reduce((most, camera) => Math.max(most, camera[1]), 1));
  let yaw = 0, pitch = 1.1, zoom = 1, chosen = [];

  function projection(number) {
    const { width, height } = canvases[number], middle = (across[number] - 1) / 2;
    const scale = 0.4 * zoom * Math.min(height, width / (middle + 1));
    const [cosYaw, sinYaw, cosPitch, sinPitch] = [Math.cos(yaw), Math.sin(yaw), Math.cos(pitch), Math.sin(pitch)];
    return ([x, y, z]) => [
      width / 2 + scale * ((x - middle) * cosYaw - y * sinYaw),
      height / 2 - scale * (((x - middle) * sinYaw + y * cosYaw) * sinPitch + z * cosPitch),
    ];
  }

  function endsOf(images, number, project) {
    const poses = images.map((image) => cameras[number].get(image));
    return poses.length && poses.every(Boolean) ? poses.map(project) : null;
  }

  function drawOne(canvas, number) {
    const pen = canvas.getContext("2d"), project = projection(number);
    const line = (ends, colour, width) => {
      Object.assign(pen, { strokeStyle: colour, lineWidth: width });
      pen.beginPath();
      for (const end of ends ?? []) pen.lineTo(...end);
      pen.stroke();
    };
    pen.clearRect(0, 0, canvas.width, canvas.height);
    pen.fillStyle = "#6b7785";
    for (const point of view.layouts[number].points) pen.fillRect(...project(point), 2, 2);
    for (const { images } of lines) line(endsOf(images, number, project), "#e0302455", 1);
    for (const [image, pose] of cameras[number]) {
      const centre = project(pose), tip = project([0, 1, 2].map((axis) => pose[axis] + (0.07 / zoom) * pose[axis + 3]));
      pen.fillStyle = doubtful.has(image) ? "#f08c00" : "#1f6fd0";
      line([centre, tip], pen.fillStyle, 2);
      pen.fillRect(centre[0] - 4, centre[1] - 4, 8, 8);
    }
    line(endsOf(chosen, number, project), "#111", 3);
  }

  const draw = () => canvases.forEach(drawOne);

  function turn(right, down, factor = 1) {
    [yaw, pitch, zoom] = [yaw + right, Math.min(Math.max(pitch + down, -1.57), 1.57), zoom * factor];
    draw();
  }

  function pick(event, number) {
    const canvas = canvases[number], project = projection(number), ratio = canvas.width / canvas.clientWidth;
    const [x, y] = [event.offsetX * ratio, event.offsetY * ratio];
    let best = null, least = 8 * ratio;
    for (const each of lines) {
      const ends = endsOf(each.images, number, project);
      if (!ends) continue;
      const [[x0, y0], [x1, y1]] = ends, [dx, dy] = [x1 - x0, y1 - y0];
      const along = Math.min(Math.max(((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy || 1), 0), 1);
      const distance = Math.hypot(x0 + along * dx - x, y0 + along * dy - y);
      if (distance < least) [best, least] = [each, distance];
    }
    if (best) onPick(best.row);
  }

  const KEYS = { ArrowLeft: [-0.1, 0], ArrowRight: [0.1, 0], ArrowUp: [0, -0.1], ArrowDown: [0, 0.1], "+": [0, 0, 1.25], "=": [0, 0, 1.25], "-": [0, 0, 0.8] };
  canvases.forEach((canvas, number) => {
    let last = null, dragged = 0;
    canvas.addEventListener("pointerdown", (event) => {
      [last, dragged] = [event, 0];
      canvas.setPointerCapture(event.pointerId);
    });
    canvas.addEventListener("pointermove", (event) => {
      if (!last) return;
      const [right, down] = [event.clientX - last.clientX, event.clientY - last.clientY];
      [last, dragged] = [event, dragged + Math.hypot(right, down)];
      turn(right / 150, down / 150);
    });
    canvas.addEventListener("pointerup", (event) => {
      if (last && dragged < 4) pick(event, number);
      last = null;
    });
    canvas.addEventListener("pointercancel", () => (last = null));
    canvas.addEventListener("keydown", (event) => {
      if (!KEYS[event.key]) return;
      event.preventDefault();
      turn(...KEYS[event.key]);
    });
  });
  draw();
  return (images) => {
    chosen = images;
    draw();
  };
}

