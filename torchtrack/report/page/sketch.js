// Draw lines and zones on the map, and get the YAML that counts at them.

// `drawn` holds what was drawn on any of the page's scenes.
function sketchPad(map, screen, drawn) {
  const scene = map.scene;
  const [yaml, hint, place] = [make("pre"), make("p.soft"), make("span.place")];
  const pointAt = (event) => map.toScene([event.offsetX, event.offsetY]).map((value) => +value.toFixed(map.onFloor ? 2 : 0));
  const buttons = Object.entries({ lines: "Draw a line", zones: "Draw a zone" }).map(([kind, label]) =>
    make("button", { "data-kind": kind, click: () => begin(map.sketch?.kind === kind ? null : kind) }, label));

  function begin(kind) {
    map.sketch = kind && { kind, source: scene.name, points: [] };
    if (kind) drawn.push(map.sketch);
    update();
  }

  function update() {
    const kind = map.sketch?.kind;
    buttons.forEach((button) => button.setAttribute("aria-pressed", button.dataset.kind === kind));
    screen.classList.toggle("drawing", !!kind);
    yaml.textContent = asYaml(drawn);
    yaml.hidden = !yaml.textContent;
    const next = "Save this as places.yaml, and run torchtrack report on this folder with --config places.yaml.";
    hint.textContent = kind ? "Click its points in the picture, then this button again." : yaml.hidden ? "" : next;
    map.drafts = drawn.filter((one) => one.source === scene.name);
    map.draw();
  }

  map.canvas.addEventListener("pointermove", (event) => (place.textContent = `${pointAt(event).join(", ")} ${scene.units}`));
  map.canvas.addEventListener("pointerleave", () => (place.textContent = ""));
  map.canvas.addEventListener("click", (event) => {
    if (!map.sketch) return;
    map.sketch.points.push(pointAt(event));
    update();
  });
  screen.append(place);
  update();
  return make("div.sketch", {}, make("div.row", {}, buttons), hint, yaml);
}

// A config's lines replace the run's, so those that the page shows are listed too; and so for zones.
function asYaml(drawn) {
  return Object.entries({ lines: 2, zones: 3 }).flatMap(([kind, least]) => {
    const added = drawn.filter((one) => one.kind === kind && one.points.length >= least);
    if (!added.length) return [];
    const entries = new Map(SCENES.flatMap((scene) => scene[kind].map((one) => [one.name, one.entry])));
    for (const { points, source } of added) {
      let count = 1;
      while (entries.has(`${kind.slice(0, -1)} ${count}`)) count++;
      entries.set(`${kind.slice(0, -1)} ${count}`, SCENES.length > 1 ? { points, source } : points);
    }
    const text = (value) => Array.isArray(value) ? `[${value.map(text).join(", ")}]`
      : typeof value === "object" ? `{${Object.entries(value).map(([key, part]) => `${key}: ${text(part)}`).join(", ")}}`
      : JSON.stringify(value);
    return [`${kind}:`, ...[...entries].map(([name, entry]) => `  ${text(name)}: ${text(entry)}`)];
  }).join("\n");
}
