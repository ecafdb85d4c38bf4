"use strict";
// Elements, numbers and times. Users' text only ever becomes text nodes.

const SVG_TAGS = new Set(["svg", "path", "line", "rect", "text"]);
const DAY = 86400;

// make("p.soft", {title: "..."}, child, ...): a function among the attributes is a listener.
function make(selector, attributes = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = SVG_TAGS.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  element.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else element.setAttribute(name, value);
  }
  element.append(...children.flat(2).filter((child) => child || child === 0));
  return element;
}

const sum = (values) => values.reduce((total, value) => total + value, 0);
const largest = (values) => values.reduce((most, value) => Math.max(most, value), 0);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const number = (value, decimals = 0) => value === null ? "–" : value.toLocaleString("en", { maximumFractionDigits: decimals });
const plural = (count, word) => `${number(count)} ${word}${count === 1 ? "" : "s"}`;
const speed = (value, units) => value === null ? "–" : `${number(value, units === "m" ? 2 : 0)} ${units}/s`;

// Return how many of the rising `values` are at most `limit`.
function countUpTo(values, limit) {
  let [low, high] = [0, values.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (values[middle] <= limit) low = middle + 1;
    else high = middle;
  }
  return low;
}

function roundStep(least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  return decade * [1, 2, 5, 10].find((step) => step * decade >= least * (1 - 1e-9));
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length: clamp(count, 0, 200) }, (_, index) => (first + index) * step + 0);
}

function duration(seconds) {
  if (seconds === null) return "–";
  if (seconds < 59.95) return `${number(seconds, seconds < 1 ? 2 : 1)} s`;
  const units = [[DAY, "d"], [3600, "h"], [60, "min"], [1, "s"]];
  const first = units.findIndex(([size], index) => seconds >= size - units[index + 1][0] / 2);
  const [[large, largeName], [small, smallName]] = units.slice(first);
  const rounded = Math.round(seconds / small) * small;
  const rest = (rounded % large) / small;
  return `${Math.floor(rounded / large)} ${largeName}${rest ? ` ${rest} ${smallName}` : ""}`;
}

// Names a scene's times: by the clock where its start is known, else from its beginning.
class Times {
  constructor(scene) {
    [this.start, this.end] = [scene.edges[0], scene.edges.at(-1)];
    this.offset = scene.started ?? 0;
    this.dated = scene.started !== null;
  }

  day(time) {
    if (!this.dated) return `day ${Math.floor(time / DAY) + 1}`;
    const options = { timeZone: "UTC", weekday: "short", day: "numeric", month: "short" };
    return new Date(1000 * (time + this.offset)).toLocaleDateString("en-GB", options).replace(",", "");
  }

  clock(time, seconds = true) {
    const text = new Date(1000 * (time + this.offset) + 1).toISOString().slice(-13, -5);
    return !this.dated && this.end < 3600 ? text.slice(3).replace(/^0/, "") : text.slice(0, seconds ? 8 : 5);
  }

  full(time) {
    return (this.end - this.start > DAY / 2 ? `${this.day(time)}, ` : "") + this.clock(time);
  }

  // Return at most about `count` pairs of a round time and its label.
  ticks(count) {
    const least = (this.end - this.start) / count;
    const steps = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];
    const step = steps.find((one) => one >= least) ?? DAY * Math.ceil(least / DAY);
    return multiples(step, this.start + this.offset, this.end + this.offset).map((tick) => {
      const time = tick - this.offset;
      return [time, step >= 3600 && tick % DAY === 0 ? this.day(time) : this.clock(time, step < 60)];
    });
  }
}
