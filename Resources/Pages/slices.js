// Draws the slices of a run's report from the voxels that the page carries. report/slices.py packs them.
const about = JSON.parse(document.getElementById("voxels").textContent);
const { shape, spacing, structures } = about;
const strides = [shape[1] * shape[2], shape[2], 1];
const PLANES = [[1, 2], [0, 2], [0, 1]]; // for the axis across a plane, the axes along its width and its height
const PIXELS = 480;

async function unpacked(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Response(stream).arrayBuffer();
}

async function greys(text) {
  const values = new Uint8Array(await unpacked(text)); // Each is stored as its difference from the one before.
  for (let n = 1; n < values.length; n++) values[n] += values[n - 1];
  return values;
}

const labels = new (structures.length > 256 ? Uint16Array : Uint8Array)(await unpacked(about.labels));
const scans = await Promise.all(about.scans.map(greys));
const span = Math.max(...shape.map((size, axis) => size * spacing[axis])); // Every picture is this many mm wide.

// The voxel along an axis that lies a fraction of the way across a picture.
const voxelAt = (axis, fraction) => Math.floor(shape[axis] / 2 + ((fraction - 0.5) * span) / spacing[axis]);
const pixelAt = (axis, voxel) => PIXELS * (0.5 + ((voxel + 0.5 - shape[axis] / 2) * spacing[axis]) / span);

// `shown` says of a structure's index whether it is outlined. `chosen` is the index of one that is tinted too.
function draw(canvas, across, depth, scan, shown, chosen) {
  const [wide, tall] = PLANES[across];
  const offsets = (axis, flipped) => Array.from({ length: PIXELS }, (_, n) => {
    const voxel = voxelAt(axis, ((flipped ? PIXELS - 1 - n : n) + 0.5) / PIXELS);
    return voxel >= 0 && voxel < shape[axis] ? voxel * strides[axis] : NaN;
  });
  const columns = offsets(wide, false), rows = offsets(tall, true), start = depth * strides[across];
  const image = new ImageData(PIXELS, PIXELS);
  const labelAt = (x, y) => labels[start + rows[y] + columns[x]] ?? 0;
  for (let y = 0, at = 0; y < PIXELS; y++) {
    for (let x = 0; x < PIXELS; x++, at += 4) {
      const grey = ((scan[start + rows[y] + columns[x]] ?? 0) * 255) / about.white;
      const label = labelAt(x, y);
      let opacity = 0;
      if (label && shown(label)) {
        const edge = labelAt(x - 1, y) !== label || labelAt(x + 1, y) !== label || labelAt(x, y - 1) !== label || labelAt(x, y + 1) !== label;
        opacity = edge ? 0.85 : label === chosen ? 0.35 : 0;
      }
      for (let c = 0; c < 3; c++) image.data[at + c] = grey + opacity * (structures[label].colour[c] - grey);
      image.data[at + 3] = 255;
    }
  }
  canvas.width = canvas.height = PIXELS;
  const context = canvas.getContext("2d");
  context.putImageData(image, 0, 0);
  context.font = "20px sans-serif";
  context.fillStyle = "#fff";
  const [first, last] = wide === 0 ? "LR" : "PA";
  context.fillText(first, 6, PIXELS / 2);
  context.fillText(last, PIXELS - 20, PIXELS / 2);
  return context;
}

// The structure's voxel that lies nearest to its centre, which itself may lie outside it.
function middleOf(index) {
  const places = [];
  for (let at = labels.indexOf(index); at >= 0; at = labels.indexOf(index, at + 1)) {
    places.push(strides.map((stride, axis) => Math.floor(at / stride) % shape[axis]));
  }
  if (!places.length) return null;
  const centre = [0, 1, 2].map((axis) => places.reduce((sum, place) => sum + place[axis], 0) / places.length);
  const distance = (place) => Math.hypot(...place.map((voxel, axis) => (voxel - centre[axis]) * spacing[axis]));
  return places.reduce((best, place) => (distance(place) < distance(best) ? place : best));
}

const clamped = (axis, voxel) => Math.max(0, Math.min(shape[axis] - 1, Math.round(voxel)));
const voxelOf = (ras) => about.fromRas.map((row, axis) => clamped(axis, row[0] * ras[0] + row[1] * ras[1] + row[2] * ras[2] + row[3]));
const pointIn = (element) => voxelOf(element.dataset.ras.split(" ").map(Number));

const viewer = document.querySelector(".viewer");
const outlines = viewer.querySelector("#outlines"), scanChoice = viewer.querySelector("#scan");
const panes = [...viewer.querySelectorAll("[data-across]")].map((pane) => (
  { across: Number(pane.dataset.across), canvas: pane.querySelector("canvas"), slider: pane.querySelector("input") }
));
const structureAt = (voxel) => labels[voxel.reduce((at, own, axis) => at + own * strides[axis], 0)];
let place = [0.42, 0.52, 0.55].map((fraction, axis) => clamped(axis, fraction * shape[axis]));
let chosen = 0;

function show() {
  for (const { across, canvas, slider } of panes) {
    slider.max = shape[across] - 1;
    slider.value = place[across];
    const context = draw(canvas, across, place[across], scans[scanChoice?.selectedIndex ?? 0], () => outlines.checked, chosen);
    const [wide, tall] = PLANES[across];
    context.fillStyle = "#ffd400";
    for (const edge of [0, PIXELS - 12]) {
      context.fillRect(pixelAt(wide, place[wide]) - 1, edge, 2, 12);
      context.fillRect(edge, PIXELS - pixelAt(tall, place[tall]) - 1, 12, 2);
    }
  }
  viewer.querySelector("output").textContent = structures[chosen].name;
}

function goTo(voxel) {
  place = voxel;
  chosen = structureAt(voxel);
  show();
}

for (const { across, canvas, slider } of panes) {
  const page = (depth) => { place[across] = clamped(across, depth); show(); };
  slider.addEventListener("input", () => page(Number(slider.value)));
  canvas.addEventListener("wheel", (event) => {
    if (document.activeElement !== slider) return; // Until a picture is clicked, the wheel scrolls the page.
    event.preventDefault();
    page(place[across] - Math.sign(event.deltaY));
  }, { passive: false });
  canvas.addEventListener("click", (event) => {
    const [wide, tall] = PLANES[across], voxel = [...place];
    const side = Math.min(canvas.clientWidth, canvas.clientHeight); // The picture is a square in the middle of its box.
    voxel[wide] = clamped(wide, voxelAt(wide, 0.5 + (event.offsetX - canvas.clientWidth / 2) / side));
    voxel[tall] = clamped(tall, voxelAt(tall, 0.5 - (event.offsetY - canvas.clientHeight / 2) / side));
    goTo(voxel);
    slider.focus({ preventScroll: true });
  });
}
outlines.addEventListener("change", show);
scanChoice?.addEventListener("change", show);

for (const button of document.querySelectorAll("button.go")) {
  button.addEventListener("click", () => {
    const index = structures.findIndex((structure) => structure.id === Number(button.dataset.id));
    if (scanChoice && (button.dataset.ras || structures[index].lesion)) scanChoice.selectedIndex = scans.length - 1;
    const voxel = button.dataset.ras ? pointIn(button) : middleOf(index);
    if (voxel) goTo(voxel);
    else viewer.querySelector("output").textContent = `${structures[index].name} is empty, or too small to be shown here`;
    viewer.scrollIntoView({ block: "nearest" });
  });
}

for (const canvas of document.querySelectorAll(".strip canvas")) {
  if (canvas.dataset.ras) {
    draw(canvas, 2, pointIn(canvas)[2], scans.at(-1), (index) => structures[index].lesion, 0);
  } else {
    const across = Number(canvas.dataset.across);
    draw(canvas, across, clamped(across, canvas.dataset.depth * shape[across]), scans[0], () => true, 0);
  }
}
show();
viewer.dataset.ready = "yes";
