// Draws the network. Each link runs from its source to the middle of its cable, as on a weather map.
const INK = "#1f2933";
const ROLES = {
  primary: { color: "#E69F00", dash: "solid" },
  backup: { color: "#009E73", dash: "dash" },
  alternate: { color: "#CC79A7", dash: "dot" },
};
// Lightness falls and width grows with the load, so the scale also reads without colour.
const BANDS = [
  { upTo: 0, name: "idle", color: "#d5dbe1", width: 1.5 },
  { upTo: 0.25, name: "to 25%", color: "#a6cee3", width: 2 },
  { upTo: 0.5, name: "to 50%", color: "#56a0d3", width: 2.8 },
  { upTo: 0.75, name: "to 75%", color: "#1f6cb0", width: 3.6 },
  { upTo: 1, name: "to 100%", color: "#0b2f5b", width: 4.4 },
  { upTo: Infinity, name: "overloaded", color: "#D55E00", width: 5.5 },
];
const SIDES = [
  ["middle right", 1, 0], ["middle left", -1, 0], ["top center", 0, -1], ["bottom center", 0, 1],
  ["top right", 1, -1], ["top left", -1, -1], ["bottom right", 1, 1], ["bottom left", -1, 1],
];
const UNLISTED = { showlegend: false, hoverinfo: "skip" };
const PLOT_CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoomIn2d", "zoomOut2d", "resetScale2d"]],
};

const bandOf = (bands, part) => bands.findIndex((band) => part <= band.upTo);
const percent = (part) => `${Number((100 * part).toPrecision(part < 1 ? 3 : 4))}%`;
const coordinates = (points) => ({ x: points.map((p) => p?.[0]), y: points.map((p) => p?.[1]) });
const between = (a, b, part) => [a[0] + part * (b[0] - a[0]), a[1] + part * (b[1] - a[1])];

class MapDrawing {
  constructor(map, plot, bands = BANDS) {
    Object.assign(this, { map, plot, bands });
    this.thinning = Math.min(1, Math.max(0.7, Math.sqrt(120 / map.links.length)));
    this.nodeSize = Math.round(10 * this.thinning);
    this.font = { size: map.nodes.length > 60 ? 10 : 12, family: plot.layout.font.family };
    const pen = document.createElement("canvas").getContext("2d");
    pen.font = `${this.font.size}px ${this.font.family}`;
    this.nameWidths = map.nodes.map((name) => pen.measureText(name).width);
    // Plotly hovers over points only, so each link is strewn with unseen ones.
    this.handles = map.links.flatMap((_, link) => {
      const [start, end] = this.half(link);
      const count = Math.ceil(Math.hypot(end[0] - start[0], end[1] - start[1]) / 24) || 1;
      return Array.from({ length: count }, (_, n) => [link, between(start, end, (n + 0.6) / count)]);
    });
    this.placeNames();
    plot.on("plotly_relayout", () => {
      this.placeNames();
      if (this.shown) this.show(this.shown);
    });
  }

  onLinkClick(listener) {
    this.plot.on("plotly_click", ({ points: [point] }) => {
      if (point.data.meta === "handles") listener(this.handles[point.pointIndex][0]);
    });
  }

  half(link) {
    return [this.map.positions[this.map.sources[link]], this.map.middles[link]];
  }

  whole(link) {
    return [...this.half(link), this.map.positions[this.map.targets[link]]];
  }

  halves(links, style) {
    const points = links.flatMap((link) => [...this.half(link), null]);
    return { ...coordinates(points), mode: "lines", hoverinfo: "skip", ...style };
  }

  // `link` and `way` are what is chosen, if anything. A utilization of null is not known.
  show(shown) {
    const { utilization, down = [], drained = [], link, way } = (this.shown = shown);
    const states = new Map([...drained.map((id) => [id, "drained"]), ...down.map((id) => [id, "down"])]);
    const [members, unknown] = [this.bands.map(() => []), []];
    utilization.forEach((part, id) => {
      if (!states.has(id)) (part == null ? unknown : members[bandOf(this.bands, part)]).push(id);
    });
    const bands = this.bands.map(({ name, color, width }, band) => {
      const line = { color, width: width * this.thinning };
      return this.halves(members[band], { name, line, opacity: way ? 0.45 : 1 });
    });
    const cut = { name: "down", line: { color: INK, width: 1.5, dash: "dot" } };
    const crosses = { mode: "markers", marker: { symbol: "x", size: 11, color: INK }, ...UNLISTED };
    const shut = { name: "drained", line: { color: "#8a5fb0", width: 1.5, dash: "dash" } };
    const stops = { ...crosses, marker: { symbol: "square", size: 9, color: shut.line.color } };
    const halo = { line: { color: "#F0E442", width: 14 }, meta: "chosen", ...UNLISTED };
    const traces = [
      this.halves(link == null ? [] : [link], halo),
      ...bands,
      this.halves(unknown, { name: "not measured", line: { color: "#9aa5b1", width: 1.5, dash: "dashdot" } }),
      this.halves(drained, shut),
      { ...coordinates(drained.map((id) => this.map.middles[id])), ...stops },
      this.halves(down, cut),
      { ...coordinates(down.map((id) => this.map.middles[id])), ...crosses },
      ...(way ? this.wayTraces(way) : []),
      this.handleTrace(utilization, states),
      this.nodeTrace(),
    ];
    Plotly.react(this.plot, traces, this.plot.layout);
  }

  wayTraces({ routes, spread = [], lists = [] }) {
    const trace = (points, line) =>
      ({ ...coordinates(points), mode: "lines", line, meta: "route", ...UNLISTED });
    const traces = routes.map(([role, , links]) =>
      trace(links.flatMap((link) => this.whole(link)), { ...ROLES[role], width: 4 }));
    const byWidth = new Map();
    for (const [link, share] of spread) {
      const width = 1 + Math.ceil(4 * Math.min(share, 1));
      byWidth.set(width, [...(byWidth.get(width) ?? []), ...this.whole(link), null]);
    }
    for (const [width, points] of byWidth) traces.push(trace(points, { ...ROLES.primary, width }));
    const stops = lists.flatMap(([, segments]) => segments.slice(0, -1)).map((segment) =>
      segment < 0 ? this.map.middles[~segment] : this.map.positions[segment]);
    const marker = { symbol: "diamond", size: 19, color: ROLES.primary.color };
    return [...traces, { ...coordinates(stops), mode: "markers", marker, ...UNLISTED }];
  }

  handleTrace(utilization, states) {
    const load = (link) => (utilization[link] == null ? "not measured" : percent(utilization[link]));
    return {
      ...coordinates(this.handles.map(([, point]) => point)),
      hovertext: this.handles.map(([link]) => `${this.map.plainLinks[link]}: ${states.get(link) ?? load(link)}`),
      mode: "markers",
      marker: { opacity: 0, color: INK },
      meta: "handles",
      showlegend: false,
      hoverinfo: "text",
    };
  }

  nodeTrace() {
    return {
      ...coordinates(this.map.positions),
      mode: "markers+text",
      text: this.map.plainNodes.map((name, node) => (this.sides[node] ? name : "")),
      textposition: this.sides.map((side) => side ?? "top center"),
      textfont: { ...this.font, shadow: "0 0 3px white, 0 0 3px white, 0 0 3px white" },
      marker: { size: this.nodeSize, color: "white", line: { color: INK, width: 1.3 } },
      hovertext: this.map.plainNodes,
      showlegend: false,
      hoverinfo: "text",
    };
  }

  // Each name takes the side of its node that is free of names and nodes, and crosses fewest links.
  placeNames() {
    const { map, plot, nodeSize } = this;
    const [width, height] = [plot.clientWidth, plot.clientHeight - plot.layout.margin.t];
    const [[left, right], [bottom, top]] = [plot.layout.xaxis.range, plot.layout.yaxis.range];
    const onScreen = ([x, y]) =>
      [(width * (x - left)) / (right - left), (height * (top - y)) / (top - bottom)];
    const centres = map.positions.map(onScreen);
    const taken = new Boxes();
    const lines = new Boxes();
    const square = ([x, y], half) => [x - half, y - half, x + half, y + half];
    const inside = (box) => box[0] >= 0 && box[1] >= 0 && box[2] <= width && box[3] <= height;
    const dots = centres.map((centre) => square(centre, nodeSize / 2));
    for (const dot of dots) taken.add(dot);
    const degrees = map.nodes.map(() => 0);
    map.links.forEach((_, link) => {
      const [start, end] = this.half(link).map(onScreen);
      const steps = Math.min(Math.hypot(end[0] - start[0], end[1] - start[1]) / 5, 200);
      for (let step = 1; step < steps; step++) lines.add(square(between(start, end, step / steps), 1));
      degrees[map.sources[link]] += 1;
    });

    const gap = nodeSize / 1.6 + 1;
    const choices = centres.map(([x, y], node) => {
      const [wide, tall] = [this.nameWidths[node], 1.2 * this.font.size];
      const boxes = SIDES.map(([side, dx, dy], rank) => {
        const [midX, midY] = [x + dx * (gap + wide / 2), y + dy * (gap + this.font.size / 2)];
        const box = [midX - wide / 2 - 1, midY - tall / 2, midX + wide / 2 + 1, midY + tall / 2];
        return { side, box, cost: lines.touching(box).size + rank / 4 };
      });
      const own = (other) => other === dots[node];
      const free = ({ box }) => inside(box) && [...taken.touching(box)].every(own);
      return boxes.filter(free).sort((a, b) => a.cost - b.cost);
    });
    // Those with the least choice go first, and among them the hubs.
    const order = [...map.nodes.keys()];
    order.sort((a, b) => choices[a].length - choices[b].length || degrees[b] - degrees[a]);
    const names = new Boxes();
    this.sides = map.nodes.map(() => null);
    for (const node of order) {
      const choice = choices[node].find(({ box }) => !names.touching(box).size);
      if (choice) names.add(choice.box);
      this.sides[node] = choice?.side;
    }
  }
}

// Rectangles [left, top, right, bottom], filed by the cells of a grid.
class Boxes {
  cells = new Map();

  *keys([left, top, right, bottom]) {
    for (let x = Math.floor(left / 40); x <= right / 40; x++) {
      for (let y = Math.floor(top / 40); y <= bottom / 40; y++) yield `${x},${y}`;
    }
  }

  add(box) {
    for (const key of this.keys(box)) {
      if (!this.cells.has(key)) this.cells.set(key, []);
      this.cells.get(key).push(box);
    }
  }

  touching(box) {
    const near = [...this.keys(box)].flatMap((key) => this.cells.get(key) ?? []);
    return new Set(near.filter((o) => o[0] < box[2] && box[0] < o[2] && o[1] < box[3] && box[1] < o[3]));
  }
}
