// Lay out the page: a table of the sources if there are several, and one of them in full.

const SCENES = JSON.parse(document.getElementById("scenes").textContent);
const DRAWN = [];
let shown = null; // the player and the map of the scene on show

const crossings = (scene) => sum(scene.lines.flatMap((line) => line.counts.map(sum)));
const heading = (text) => make("p.heading", {}, text);

function tiles(scene, player) {
  const { times } = player;
  const [watched, most] = [sum(scene.watched), largest(scene.people.most)];
  const lost = times.end - times.start - watched;
  const from = times.dated ? `from ${times.day(times.start)}, ${times.clock(times.start, false)}` : "";
  const busiest = make("button.link", { click: () => player.seek(scene.people.busiest) }, `at ${times.full(scene.people.busiest)}`);
  const tile = (name, value, note) => make("div.card", {}, make("small", {}, name), make("b", {}, value), make("small", {}, note));
  return make("div.tiles", {},
    tile("Watched", duration(watched), lost > 1 ? `${duration(lost)} without frames` : from),
    tile("Tracks", number(scene.tracks), "each with its own id"),
    tile("People in view", number(scene.people.mean, 1), "on average"),
    tile("Most at once", number(most), most > 0 && busiest),
    tile("Walking speed", speed(scene.speeds.median, scene.units), scene.units === "m" ? "median" : "median, in the image"),
    scene.lines.length > 0 && tile("Crossings", number(crossings(scene)), `of ${plural(scene.lines.length, "line")}`));
}

function layerButtons(scene, map) {
  const ramp = make("i");
  ramp.style.background = `linear-gradient(to right, ${scene.heat.colours.join()})`;
  const perArea = scene.units === "m" ? "m²" : "100 × 100 px";
  const legend = make("span.row.legend.soft", {}, "0", ramp, `${duration(scene.heat.top)} spent per ${perArea}`);
  const layers = { people: "People", heat: scene.heat.picture && "Heat map", picture: scene.backdrop && "Picture" };
  const buttons = Object.entries(layers).filter(([, label]) => label).map(([layer, label]) => make("button", {
    "data-layer": layer,
    "aria-pressed": true,
    click: (event) => {
      event.target.setAttribute("aria-pressed", (map.layers[layer] = !map.layers[layer]));
      legend.hidden = !map.layers.heat;
      map.draw();
    },
  }, label));
  return make("div.row", {}, buttons, scene.heat.picture && legend);
}

function lineEntry(line) {
  const ways = ["there", "back"].map((style, way) => ({ style, name: line.directions[way], count: sum(line.counts[way]) }));
  return make("div.entry", {}, make("h3", {}, line.name),
    make("div.pair", {}, ways.map(({ style, name, count }) => make("span", {}, make(`b.${style}`, {}, number(count)), " ", make("bdi.soft", {}, name)))),
    make("div.split", {}, ways.map(({ style, count }) => make(`i.${style}`, { style: `flex: ${count}` }))));
}

function zoneEntry({ name, dwells, people }) {
  const part = (value, words) => make("span", {}, make("b.zone", {}, value), " ", make("small", {}, words));
  const visits = sum(dwells.counts);
  return make("div.entry", {}, make("h3", {}, name),
    make("div.pair", {}, part(number(visits), visits === 1 ? "visit" : "visits"), visits > 0 && part(duration(dwells.median), "median")),
    make("small", {}, `${number(people.mean, 2)} inside on average, ${number(largest(people.most))} at most`));
}

function stage(scene, player, map) {
  const screen = make("div.screen", {}, map.canvas);
  const { excerpt, period } = scene.replay;
  const excerpts = period > excerpt && make("p.soft", {},
    `The replay holds ${duration(excerpt)} of every ${duration(period)}. The figures count everything.`);
  return make("div.stage", {},
    make("div.card.viewer", {}, layerButtons(scene, map), screen, player.element, excerpts),
    make("aside.card", {},
      make("section.lines", {}, heading("Lines"), scene.lines.map(lineEntry),
        !scene.lines.length && make("p.soft", {}, "None yet. A line counts the people who cross it, in each direction.")),
      make("section.zones", {}, heading("Zones"), scene.zones.map(zoneEntry),
        !scene.zones.length && make("p.soft", {}, "None yet. A zone tells how many are inside, and how long they stay.")),
      sketchPad(map, screen, DRAWN)));
}

function plots(scene, player) {
  const each = `in each ${duration(scene.interval)}`;
  const overTime = (title, caption, series) => figure(title, caption, timePlot(scene, player, series), series);
  const occupancy = (title, { most, means }, style) => overTime(title, `People ${each}`, [
    { name: "most", style: `${style}.pale`, values: most },
    { name: "average", style, values: means },
  ]);
  const withMedian = (caption, { median }, label) => (median === null ? caption : `${caption}; the median is ${label(median)}`);
  const inUnits = (value) => speed(value, scene.units);
  const section = (title, figures) => figures.length > 0 && [make("h2", {}, title), make("div.plots", {}, figures)];
  return [
    section("People", [
      occupancy("In view", scene.people, "people"),
      figure("Walking speed", withMedian("Tracks by their speed while not standing", scene.speeds, inUnits),
        histogram(scene.speeds, "people", "tracks", inUnits, "Nobody walked for a second or more.")),
    ]),
    section("Lines", scene.lines.map(({ name, directions, counts }) => overTime(name, `Crossings ${each}`, [
      { name: directions[0], style: "there", values: counts[0] },
      { name: directions[1], style: "back", values: counts[1], down: true },
    ]))),
    section("Zones", scene.zones.flatMap(({ name, people, dwells }) => [
      occupancy(name, people, "zone"),
      figure(name, withMedian("Visits by dwell time", dwells, duration), histogram(dwells, "zone", "visits", duration, "Nobody came in.")),
    ])),
  ];
}

function show(index) {
  const scene = SCENES[index];
  shown?.player.toggle(false);
  const player = new Player(scene);
  const map = new SceneMap(scene, player);
  shown = { player, map };
  const notes = [
    !scene.finished && "This run has not ended: it is still going, or it was stopped. These are the figures so far.",
    !scene.tracks && "Nobody was tracked here.",
    ...scene.warnings,
  ];
  document.querySelectorAll("tbody tr").forEach((row, other) => row.setAttribute("aria-current", other === index));
  document.getElementById("scene").replaceChildren(make("div", {},
    (SCENES.length > 1 || scene.name !== document.querySelector("h1").textContent) && make("h2", {}, scene.name),
    notes.map((note) => note && make("p.note", {}, note)), tiles(scene, player), stage(scene, player, map), ...plots(scene, player)));
  player.seek(scene.people.busiest);
}

function sourcesTable() {
  const columns = {
    Source: (scene) => make("button.link", {}, scene.name),
    Watched: (scene) => duration(sum(scene.watched)),
    Tracks: (scene) => number(scene.tracks),
    "In view": (scene) => number(scene.people.mean, 1),
    "Most at once": (scene) => number(largest(scene.people.most)),
    "Walking speed": (scene) => speed(scene.speeds.median, scene.units),
    Crossings: (scene) => number(scene.lines.length ? crossings(scene) : null),
  };
  const row = (scene, index) => make("tr", { click: () => show(index) }, Object.values(columns).map((cell) => make("td", {}, cell(scene))));
  return make("div.card", {}, make("table", {},
    make("thead", {}, make("tr", {}, Object.keys(columns).map((name) => make("th", {}, name)))), make("tbody", {}, SCENES.map(row))));
}

for (const line of SCENES.flatMap((scene) => scene.lines)) line.times &&= line.times.map(unpack);
if (SCENES.length > 1) document.getElementById("sources").append(sourcesTable());
show(Math.max(0, SCENES.findIndex((scene) => scene.tracks)));
