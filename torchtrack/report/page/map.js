// The scene on a canvas: a floor from above with y up, or a camera's image with y down.

const INK = { line: "#ffffff", there: "#3ad6c5", back: "#ffa45c", zone: "#b499ff", sketch: "#ffe14d", plate: "#0b0f14d9" };
const TRAIL_SECONDS = 3;
const FLASH_SECONDS = 0.6;

const personColour = (id) => `hsl(${(id * 222.492) % 360} 90% 68%)`;

class SceneMap {
  constructor(scene, player) {
    Object.assign(this, { scene, player, onFloor: scene.units === "m", sketch: null, drafts: [] });
    this.layers = { picture: true, heat: true, people: true };
    this.canvas = make("canvas", { role: "img", "aria-label": this.onFloor ? "The floor from above" : "The camera's view" });
    const [[left, low], [right, high]] = scene.view;
    this.canvas.style.aspectRatio = clamp((right - left) / (high - low), 0.5, 3);
    this.pen = this.canvas.getContext("2d");
    [this.backdrop, this.heat] = [scene.backdrop, scene.heat.picture].map(
      (src) => src && make("img", { load: () => this.draw(), src }));
    new ResizeObserver(() => this.fit()).observe(this.canvas);
    player.listen(() => this.draw());
  }

  fit() {
    const [[left, low], [right, high]] = this.scene.view;
    [this.width, this.height] = [this.canvas.clientWidth, this.canvas.clientHeight];
    [this.canvas.width, this.canvas.height] = [this.width * devicePixelRatio, this.height * devicePixelRatio];
    this.scale = Math.min(this.width / (right - left), this.height / (high - low));
    this.yScale = this.onFloor ? -this.scale : this.scale;
    this.middle = [(left + right) / 2, (low + high) / 2];
    this.draw();
  }

  toScreen([x, y]) {
    return [this.width / 2 + (x - this.middle[0]) * this.scale, this.height / 2 + (y - this.middle[1]) * this.yScale];
  }

  toScene([x, y]) {
    return [this.middle[0] + (x - this.width / 2) / this.scale, this.middle[1] + (y - this.height / 2) / this.yScale];
  }

  draw() {
    if (!this.width) return;
    const { pen, scene, layers } = this;
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen.clearRect(0, 0, this.width, this.height);
    Object.assign(pen, { lineJoin: "round", lineCap: "round", textAlign: "center", textBaseline: "middle" });
    const pictured = layers.picture && this.backdrop;
    if (pictured) this.picture(this.backdrop, scene.view, layers.heat && this.heat ? 0.62 : 0.85);
    if (layers.heat && this.heat) this.picture(this.heat, scene.heat.extent, layers.people ? 0.6 : 0.85);
    if (this.onFloor || !pictured) this.grid();
    scene.zones.forEach((zone) => this.trace(zone.points, INK.zone, 2, `${INK.zone}26`));
    scene.lines.forEach((line) => this.line(line));
    scene.cameras.forEach((camera) => this.camera(camera));
    scene.zones.forEach((zone) => this.name(zone, INK.zone));
    scene.lines.forEach((line) => this.name(line, INK.line));
    if (layers.people) this.people();
    for (const { kind, points } of this.drafts) {
      this.trace(points, INK.sketch, 2, kind === "zones" && `${INK.sketch}33`);
      points.forEach((point) => this.dot(this.toScreen(point), 4, INK.sketch));
    }
  }

  picture(image, extent, opacity) {
    if (!image.complete) return;
    const [[left, one], [right, other]] = extent.map((corner) => this.toScreen(corner));
    Object.assign(this.pen, { globalAlpha: opacity, imageSmoothingQuality: "medium" });
    this.pen.drawImage(image, left, Math.min(one, other), right - left, Math.abs(one - other));
    this.pen.globalAlpha = 1;
  }

  grid() {
    const [[left, one], [right, other]] = [this.toScene([0, 0]), this.toScene([this.width, this.height])];
    const step = roundStep(70 / this.scale);
    const text = (value) => `${number(value, 2)} ${this.scene.units}`;
    for (const x of multiples(step, left, right)) {
      const [across] = this.toScreen([x, 0]);
      this.trace([[x, one], [x, other]], "#ffffff1c", 1);
      if (across > 60 && across < this.width - 24) this.label(text(x), [across, this.height - 11], "#ffffffa0", null);
    }
    for (const y of multiples(step, Math.min(one, other), Math.max(one, other))) {
      const [, down] = this.toScreen([0, y]);
      this.trace([[left, y], [right, y]], "#ffffff1c", 1);
      if (down > 16 && down < this.height - 24) this.label(text(y), [0, down - 8], "#ffffffa0", null);
    }
  }

  // Each direction has an arrow, and the count up to the player's time.
  line(line) {
    const { pen, player } = this;
    const passed = line.times?.map((times) => countUpTo(times, player.time));
    const flashing = passed?.findIndex((count, way) => player.time - line.times[way][count - 1] < FLASH_SECONDS) ?? -1;
    this.trace(line.points, INK.plate, 6);
    this.trace(line.points, [INK.there, INK.back][flashing] ?? INK.line, flashing < 0 ? 2.5 : 4);
    const [x, y] = this.toScreen(line.middle);
    [INK.there, INK.back].forEach((colour, way) => {
      const [dx, dy] = [line.normal[0], line.normal[1] * Math.sign(this.yScale)].map((part) => (way ? -part : part));
      const at = (ahead, aside) => [x + ahead * dx - aside * dy, y + ahead * dy + aside * dx];
      pen.beginPath();
      [at(5, -7), at(16, 0), at(5, 7)].forEach((corner) => pen.lineTo(...corner));
      pen.fillStyle = colour;
      pen.fill();
      const text = number(passed ? passed[way] : sum(line.counts[way]));
      this.label(text, at(28 + Math.abs(dx) * 3 * (text.length - 1), 0), colour);
    });
  }

  name({ name, points }, colour) {
    const [x, y] = points.map((point) => this.toScreen(point)).reduce((top, one) => (one[1] < top[1] ? one : top));
    const letters = [...name];
    this.label(letters.length > 28 ? `${letters.slice(0, 27).join("")}…` : name, [x, y - 13], colour);
  }

  camera({ name, point }) {
    const [x, y] = this.toScreen(point);
    if (x < 0 || y < 0 || x > this.width || y > this.height) return;
    this.dot([x, y], 4, "#c9d2dd");
    this.label(name, [x, y - 16], "#c9d2dd");
  }

  people() {
    const { pen, player } = this;
    const people = player.replay.at(player.time);
    const trails = player.replay.trails(player.time, TRAIL_SECONDS);
    for (const [id, place] of people) this.trace([...(trails.get(id) ?? []), place], personColour(id), 2);
    for (const [id, place] of people) {
      const [[x, y], colour] = [this.toScreen(place), personColour(id)];
      const radius = this.onFloor ? clamp(0.22 * this.scale, 3.5, 9) : 2.5;
      const [width, height] = this.onFloor ? [0, radius] : [place[2] * this.scale, place[3] * this.scale];
      Object.assign(pen, { strokeStyle: colour, lineWidth: 2 });
      if (!this.onFloor) pen.strokeRect(x - width / 2, y - height, width, height);
      this.dot([x, y], radius, colour);
      if (people.size <= 40) this.label(`${id}`, [x, y - height - 11], "#0b0f14", colour);
    }
  }

  trace(points, colour, width, fill = null) {
    const pen = this.pen;
    pen.beginPath();
    points.forEach((point) => pen.lineTo(...this.toScreen(point)));
    if (fill) {
      pen.closePath();
      pen.fillStyle = fill;
      pen.fill();
    }
    Object.assign(pen, { strokeStyle: colour, lineWidth: width });
    pen.stroke();
  }

  dot([x, y], radius, colour) {
    const pen = Object.assign(this.pen, { fillStyle: colour, strokeStyle: INK.plate, lineWidth: 1.5 });
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    pen.fill();
    pen.stroke();
  }

  // A label near the canvas's edge is moved into it.
  label(text, [x, y], colour, plate = INK.plate) {
    if (x < -30 || y < -30 || x > this.width + 30 || y > this.height + 30) return;
    const pen = Object.assign(this.pen, { font: `${plate ? 600 : 400} 11.5px system-ui, "Liberation Sans", sans-serif` });
    const half = pen.measureText(text).width / 2 + 5;
    [x, y] = [clamp(x, half + 2, this.width - half - 2), clamp(y, 10, this.height - 10)];
    if (plate) {
      pen.beginPath();
      pen.roundRect(x - half, y - 8.5, 2 * half, 17, 5);
      pen.fillStyle = plate;
      pen.fill();
    }
    pen.fillStyle = colour;
    pen.fillText(text, x, y + 0.5);
  }
}
