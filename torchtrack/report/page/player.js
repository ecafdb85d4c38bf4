// The recorded people, and the controls that move through time.

const ARRAYS = { uint8: Uint8Array, uint16: Uint16Array, uint32: Uint32Array, int16: Int16Array, float64: Float64Array };

function unpack({ kind, bytes }) {
  const text = atob(bytes);
  const data = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) data[index] = text.charCodeAt(index);
  return new ARRAYS[kind](data.buffer);
}

class Replay {
  constructor(content) {
    Object.assign(this, content);
    for (const name of ["times", "firsts", "ids", "values"]) this[name] = unpack(content[name]);
  }

  // Return a map from ids to x and y of the feet, followed in an image by the box's width and height.
  moment(index) {
    const people = new Map();
    for (let row = this.firsts[index]; row < this.firsts[index + 1]; row++) {
      const values = this.values.subarray(row * this.columns, (row + 1) * this.columns);
      people.set(this.ids[row], Array.from(values, (value, column) => value * this.scale + (this.origin[column] ?? 0)));
    }
    return people;
  }

  // People glide between moments that follow closely. A moment without anyone is not stored.
  at(time) {
    const index = countUpTo(this.times, time + 1e-3) - 1;
    const [since, gap] = [time - this.times[index], this.times[index + 1] - this.times[index]];
    if (!(gap <= 3 * this.step)) return since < 1.5 * this.step ? this.moment(index) : new Map();
    const [people, next, share] = [this.moment(index), this.moment(index + 1), clamp(since / gap, 0, 1)];
    for (const [id, place] of people) {
      if (next.has(id)) people.set(id, place.map((value, column) => value + share * (next.get(id)[column] - value)));
    }
    return people;
  }

  trails(time, seconds) {
    const trails = new Map();
    for (let index = countUpTo(this.times, time - seconds); this.times[index] <= time; index++) {
      for (const [id, place] of this.moment(index)) (trails.get(id) ?? trails.set(id, []).get(id)).push(place);
    }
    return trails;
  }
}

class Player {
  constructor(scene) {
    const times = (this.times = new Times(scene));
    Object.assign(this, { replay: new Replay(scene.replay), time: times.start, listeners: [], frame: null });
    this.button = make("button.play", { "aria-label": "Play", click: () => this.toggle() });
    this.slider = make("input", {
      type: "range", min: times.start, max: times.end, step: "any", "aria-label": "Time",
      input: () => this.seek(this.slider.valueAsNumber),
      keydown: (event) => this.onKey(event),
    });
    this.rate = make("select", { "aria-label": "Speed of the replay" }, [1, 2, 4, 16, 64].map((rate) => make("option", { value: rate }, `${rate}×`)));
    this.output = make("output", { "aria-live": "off" });
    const outline = scene.people.means.map((mean, index) => `V${-mean}H${scene.edges[index + 1] - times.start}`).join("");
    const top = 1.15 * largest(scene.people.means) || 1;
    const crowd = make("svg", { viewBox: `0 ${-top} ${times.end - times.start || 1} ${top}`, preserveAspectRatio: "none" },
      make("path", { d: `M0 0${outline}V0z` }));
    this.element = make("div.controls", {}, this.button, make("div.scrubber", {}, crowd, this.slider), this.output, this.rate);
  }

  listen(listener) {
    this.listeners.push(listener);
  }

  // Of a long run only excerpts are stored. A time between two goes to the earlier, or `onward` to the later.
  seek(time, onward = false) {
    const [{ start, end }, { period, excerpt }] = [this.times, this.replay];
    const into = (clamp(time, start, end) - start + 1e-3) % period;
    if (into > excerpt) time = Math.min(time, end) - into + 1e-3 + (onward ? period : excerpt / 2);
    this.time = this.slider.value = clamp(time, start, end);
    this.slider.setAttribute("aria-valuetext", this.times.full(this.time));
    this.output.replaceChildren(this.times.full(this.time), make("small", {}, `${number(this.replay.at(this.time).size)} in view`));
    this.listeners.forEach((listener) => listener(this.time));
  }

  onKey(event) {
    const way = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (way) this.seek(this.time + way * (event.shiftKey ? 10 : 1), way > 0);
    else if (event.key === " ") this.toggle();
    else return;
    event.preventDefault();
  }

  toggle(playing = this.frame === null) {
    cancelAnimationFrame(this.frame);
    this.frame = null;
    this.button.classList.toggle("playing", playing);
    this.button.setAttribute("aria-label", playing ? "Pause" : "Play");
    if (!playing) return;
    if (this.time >= this.times.end) this.seek(this.times.start);
    let before = null;
    const advance = (now) => {
      this.frame = requestAnimationFrame(advance);
      this.seek(this.time + (Math.min(now - (before ?? now), 250) / 1000) * this.rate.value, true);
      before = now;
      if (this.time >= this.times.end) this.toggle(false);
    };
    this.frame = requestAnimationFrame(advance);
  }
}
