// What stands above and beside the map: the figures, the busiest links, and what is chosen.
"use strict";

const BARS = 7;
// A port sends no more than its capacity, however much it is offered, and its queue may drop unseen.
const FULL = 0.98;
const MEASURED_BANDS = [
  { ...BANDS[0], color: "#b4bec8" },
  ...BANDS.slice(1, -2),
  { ...BANDS.at(-2), upTo: FULL, name: "to 98%" },
  { ...BANDS.at(-1), name: "full" },
];
const UNITS = [
  [1e6, "Tbit/s"],
  [1e3, "Gbit/s"],
  [1, "Mbit/s"],
  [1e-3, "kbit/s"],
];

function rate(mbps) {
  if (mbps == null) return "–";
  const [size, unit] = UNITS.find(([least]) => mbps >= 0.9995 * least) ?? UNITS.at(-1);
  return mbps ? `${counted(Number((mbps / size).toPrecision(3)))} ${unit}` : "0 bit/s";
}

const wholePercent = (part) =>
  part == null ? "–" : part < 0.095 ? percent(Number(part.toFixed(3))) : `${Math.round(100 * part)}%`;
const packets = (perSecond) => `${counted(Math.ceil(perSecond))} packets/s`;
const tally = (counts) =>
  Object.entries(counts)
    .filter(([, n]) => n)
    .map(([name, n]) => `${counted(n)} ${name}`)
    .join(", ");

// The links that are measured and not down, the fullest first.
function ranked({ utilization, states }) {
  const measured = [...utilization.keys()].filter((id) => utilization[id] != null && states[id] !== "down");
  return measured.sort((a, b) => utilization[b] - utilization[a]);
}

function busiestTile(links, map) {
  const [top] = ranked(links);
  const part = links.utilization[top];
  const note = top == null ? "not measured" : part ? map?.links[top] : "every link is idle";
  return { title: "Busiest link", figure: wholePercent(part), note, bad: part > FULL };
}

function linksTile({ links: { states }, on_routers: unreported }) {
  const [up, down, drained, unknown] = ["up", "down", "drained", "unknown"].map(
    (state) => states.filter((each) => each === state).length,
  );
  if (unreported) return { title: "Links", figure: counted(states.length), note: tally({ drained }) };
  const note = tally({ down, drained, unknown });
  return { title: "Links up", figure: counted(up), whole: states.length, note, bad: down };
}

function trunksTile(trunks) {
  if (!trunks) return { title: "Trunks up", figure: "–" };
  const { up = 0, ...others } = trunks.states;
  const bad = others.down || others.degraded;
  return { title: "Trunks up", figure: counted(up), whole: trunks.total, note: tally(others), bad };
}

function showTiles({ overview, map, trunks }) {
  const { switches, ready } = overview;
  const title = `${overview.on_routers ? "Routers" : "Switches"} ready`;
  const tiles = [{ title, figure: counted(ready), whole: switches, bad: ready < switches }];
  if (overview.plan) {
    const note = trunks && `${rate(trunks.planned_mbps)} planned`;
    const traffic = { title: "Traffic offered", figure: rate(overview.offered_mbps), note };
    tiles.unshift(busiestTile(overview.links, map), traffic, linksTile(overview), trunksTile(trunks));
    tiles.push({ title: "Connections", figure: counted(overview.connections) });
  }
  const create = (list) => {
    const tile = element(list, "div");
    const [, figure] = ["dt", "dd", "dd"].map((tag) => element(tile, tag));
    for (const tag of ["b", "small"]) element(figure, tag);
    return tile;
  };
  fill(byId("tiles"), tiles, create, (tile, { title, figure, whole, note, bad }) => {
    const texts = [title, figure, whole ? ` of ${counted(whole)}` : "", note ?? ""];
    tile.querySelectorAll("dt, b, small, dd + dd").forEach((part, at) => write(part, texts[at]));
    tile.lastChild.title = note ?? "";
    tile.className = bad ? "bad" : "";
  });
}

function showBusiest({ overview: { links }, map, trunks }, chooseLink) {
  const top = map ? ranked(links).slice(0, BARS) : [];
  const planned = (id) => trunks?.planned[id] ?? 0;
  const widest = Math.max(1, ...top.flatMap((id) => [links.utilization[id], planned(id)]));
  const create = (list) => {
    const bar = element(list, "button");
    const [, , track] = ["span", "span", "div"].map((tag) => element(bar, tag));
    for (const tag of ["i", "b"]) element(track, tag);
    return bar;
  };
  fill(byId("busiest"), top, create, (bar, id) => {
    const [
      name,
      figure,
      {
        children: [filled, mark],
      },
    ] = bar.children;
    const part = links.utilization[id];
    write(name, map.links[id]);
    write(
      figure,
      `${links.dropped_per_s[id] ? `drops ${packets(links.dropped_per_s[id])} · ` : ""}${wholePercent(part)}`,
    );
    Object.assign(filled.style, {
      width: `${(100 * part) / widest}%`,
      background: MEASURED_BANDS[bandOf(MEASURED_BANDS, part)].color,
    });
    mark.style.left = `${(100 * planned(id)) / widest}%`;
    bar.title = `${percent(planned(id))} planned`;
    bar.onclick = () => chooseLink(id);
  });
}

function showTimeline({ overview: { timeline }, map, link }) {
  // Plotly takes dates as they are written, and the tables show the viewer's own time.
  const local = (time) =>
    new Date(1000 * time - 60000 * new Date(1000 * time).getTimezoneOffset()).toISOString().slice(0, -1);
  const line = { color: BANDS[3].color, width: 2 };
  const trace = {
    x: timeline.times_s.map(local),
    y: timeline.utilization,
    mode: "lines",
    line,
    fill: "tozeroy",
    fillcolor: "#1f6cb018",
    hoverinfo: "x+y",
  };
  const axis = { fixedrange: true, ticklabelstandoff: 7, gridcolor: "#e9edf1", zerolinecolor: "#9aa5b1" };
  const layout = {
    font: { family: "system-ui, sans-serif", size: 11, color: INK },
    margin: { l: 48, r: 22, t: 4, b: 26 },
    xaxis: {
      ...axis,
      type: "date",
      tickformat: "%H:%M:%S",
      nticks: 4,
      showgrid: false,
      visible: timeline.times_s.length > 1,
    },
    yaxis: { ...axis, tickformat: ".0%", nticks: 4, range: [0, 1.12 * Math.max(1, ...timeline.utilization)] },
    shapes: [
      {
        type: "line",
        xref: "paper",
        x0: 0,
        x1: 1,
        y0: 1,
        y1: 1,
        line: { color: BANDS.at(-1).color, width: 1, dash: "dot" },
      },
    ],
  };
  write(byId("timeline").previousElementSibling, `${map?.links[link] ?? "Busiest link"} over time`);
  Plotly.react(byId("timeline"), [trace], layout, { responsive: true, displayModeBar: false });
}

const nodesOn = (map, links) =>
  [map.sources[links[0]], ...links.map((id) => map.targets[id])].map((node) => map.nodes[node]).join(" → ");

// Each line is a text, and perhaps the colour that its route has on the map.
function linesOfWay(map, { routes, lists = [], spread, count, admitted }) {
  const step = (segment) => (segment < 0 ? `link ${map.links[~segment]}` : map.nodes[segment]);
  return [
    ...(admitted == null ? [] : [[`${percent(admitted)} of it is admitted.`]]),
    ...lists.map(([share, segments]) => [`Segments, ${percent(share)}: ${segments.map(step).join(", ")}`]),
    ...(spread ? [[`They stand for ${counted(count)} routes. A wider line carries more.`]] : []),
    ...routes.map(([role, share, links]) => [
      `${role}, ${share ? percent(share) : "standing by"}: ${nodesOn(map, links)}`,
      ROLES[role].color,
    ]),
    ...(routes.length || lists.length ? [] : [["It has no route."]]),
  ];
}

function linesOfLink({ overview: { links }, map, trunks, link }) {
  const part = links.utilization[link];
  const capacity = rate(map.capacities[link]);
  return [
    links.states[link] !== "up" &&
      `It is ${links.states[link] === "unknown" ? "in an unknown state" : links.states[link]}.`,
    links.problems[link],
    part == null
      ? `Its load is not measured. It has ${capacity}.`
      : `${rate(part * map.capacities[link])} of ${capacity}, ${wholePercent(part)}.`,
    links.dropped_per_s[link] && `It drops ${packets(links.dropped_per_s[link])}.`,
    trunks && `The plan expects ${wholePercent(trunks.planned[link])}.`,
    links.reserved_mbps[link] && `Connections hold ${rate(links.reserved_mbps[link])}.`,
  ]
    .filter(Boolean)
    .map((text) => [text]);
}

function showChosen(shown, row) {
  const { map, link } = shown;
  const box = byId("chosen");
  box.hidden = !map || (link == null && !row);
  if (box.hidden) return;
  const load =
    row &&
    ("mbps" in row
      ? `${row.ends}, ${rate(row.mbps)}`
      : `${rate(row.measured)} measured, ${rate(row.planned)} planned`);
  const lines = row
    ? [[`${load}; ${row.state}${row.problem && `: ${row.problem}`}.`], ...linesOfWay(map, row.way)]
    : linesOfLink(shown);
  write(box.querySelector("h2"), row ? row.name : map.links[link]);
  fill(
    box.querySelector("div"),
    lines,
    (list) => element(list, "p"),
    (line, [text, colour]) => {
      write(line, text);
      line.className = colour ? "route" : "";
      line.style.borderColor = colour ?? "";
    },
  );
}
