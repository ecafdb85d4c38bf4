// Bar plots, drawn anew whenever their width changes.

const MARGINS = { left: 38, right: 10, top: 8, bottom: 22 };

// Bars stand between the `edges`. A series is {name, style, values}, and hangs below the axis if it is `down`.
function barPlot({ edges, series, ticks, describe, outages = [], mark = null, onPick = null }) {
  const [svg, tip] = [make("svg", { role: "img" }), make("div.tip", { hidden: "" })];
  const [hover, cursor] = [make("rect.hover"), make("line.mark")];
  const plot = make(onPick ? "div.plot.seeks" : "div.plot", {}, svg, tip);
  const [start, length] = [edges[0], edges.at(-1) - edges[0] || 1];
  const reach = (down) => largest(series.filter((one) => !!one.down === down).map((one) => largest(one.values)));
  const step = Math.max(1, roundStep((reach(false) + reach(true) || 1) / 4));
  const [high, low] = [Math.max(1, Math.ceil(reach(false) / step)) * step, -Math.ceil(reach(true) / step) * step];
  let [width, height] = [0, 0];
  const x = (value) => MARGINS.left + ((value - start) / length) * width;
  const y = (value) => MARGINS.top + ((high - value) / (high - low)) * height;
  const column = (index) => ({ x: x(edges[index]), width: x(edges[index + 1]) - x(edges[index]), y: y(high), height });

  function bars({ style, values, down }) {
    const outlines = values.map((value, index) => {
      const { x: left, width: across } = column(index);
      const gap = across > 4 ? Math.min(1, across / 10) : 0;
      return value ? `M${left + gap} ${y(0)}V${y(down ? -value : value)}h${across - 2 * gap}V${y(0)}z` : "";
    });
    return make(`path.${style}`, { d: outlines.join("") });
  }

  plot.moveMark = (value) => {
    mark = value;
    const place = value === null ? { y1: 0, y2: 0 } : { x1: x(value), x2: x(value), y1: y(high), y2: y(low) };
    for (const name in place) cursor.setAttribute(name, place[name]);
  };

  new ResizeObserver(() => {
    if (!plot.clientWidth) return;
    [width, height] = [plot.clientWidth - MARGINS.left - MARGINS.right, plot.clientHeight - MARGINS.top - MARGINS.bottom];
    svg.setAttribute("width", plot.clientWidth);
    svg.setAttribute("height", plot.clientHeight);
    svg.replaceChildren(
      ...multiples(step, low, high).flatMap((level) => [
        make("line", { x1: x(start), x2: x(start + length), y1: y(level), y2: y(level) }),
        make("text", { x: MARGINS.left - 7, y: y(level) + 4, "text-anchor": "end" }, number(Math.abs(level))),
      ]),
      ...ticks(Math.max(2, width / 75)).map(([value, label]) =>
        make("text", { x: x(value), y: y(low) + 17, "text-anchor": "middle" }, label)),
      ...outages.map((index) => make("rect.outage", column(index))),
      ...series.map(bars), hover, cursor);
    plot.moveMark(mark);
  }).observe(plot);

  const valueAt = (event) => start + ((event.clientX - plot.getBoundingClientRect().left - MARGINS.left) / width) * length;
  plot.addEventListener("pointermove", (event) => {
    const index = clamp(countUpTo(edges, valueAt(event)) - 1, 0, edges.length - 2);
    const lines = outages.includes(index) ? ["no frames"] : series.map((one) => `${one.name}: ${number(one.values[index], 2)}`);
    for (const [name, value] of Object.entries(column(index))) hover.setAttribute(name, value);
    tip.textContent = [describe(edges[index], edges[index + 1], index), ...lines].join("\n");
    tip.hidden = false;
    const [left, right] = [x(edges[index]) - tip.offsetWidth - 6, x(edges[index + 1]) + 6];
    tip.style.left = `${Math.max(0, right + tip.offsetWidth < plot.clientWidth ? right : left)}px`;
  });
  plot.addEventListener("pointerleave", () => {
    tip.hidden = true;
    hover.setAttribute("width", 0);
  });
  if (onPick) plot.addEventListener("click", (event) => onPick(valueAt(event)));
  svg.setAttribute("aria-label", `Bars of ${series.map((one) => one.name).join(" and ")}`);
  return plot;
}

// A plot over the scene's intervals, which shows the player's time and sets it on a click.
function timePlot(scene, player, series) {
  const times = player.times;
  const plot = barPlot({
    edges: scene.edges,
    series,
    ticks: (count) => times.ticks(count),
    describe: (start, end) => `${times.full(start)} to ${times.clock(end)}`,
    outages: scene.watched.flatMap((seconds, index) => (seconds > 0 ? [] : [index])),
    onPick: (time) => player.seek(time),
  });
  player.listen(plot.moveMark);
  return plot;
}

function histogram({ width, counts, median, most }, style, name, label, ifEmpty) {
  if (median === null) return make("div.plot.empty.soft", {}, ifEmpty);
  const edges = multiples(width, 0, width * counts.length);
  return barPlot({
    edges,
    series: [{ name, style, values: counts }],
    ticks: (count) => multiples(width * Math.ceil(counts.length / count), 0, edges.at(-1)).map((value) => [value, label(value)]),
    describe: (start, end, index) => `${label(start)} to ${label(index === counts.length - 1 ? Math.max(end, most) : end)}`,
    mark: median,
  });
}

function figure(title, caption, plot, keys = []) {
  const legend = keys.map(({ name, style }) => make(`span.key.${style}`, {}, make("bdi.soft", {}, name)));
  const heading = make("figcaption", {}, make("h3", {}, title), make("div.pair", {}, make("small", {}, caption), make("span", {}, legend)));
  return make("figure.card", {}, heading, plot);
}
