"use strict";
// Names reach the page only through textContent and Option, so they are never read as markup.
const { plots, map } = JSON.parse(document.getElementById("data").textContent);
const ROLES = {
  primary: { color: "#E69F00", dash: "solid" },
  backup: { color: "#009E73", dash: "dash" },
  alternate: { color: "#CC79A7", dash: "dot" },
};

function element(parent, tag, text = "") {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text;
  return child;
}

function draw(section, { data, layout }) {
  const plot = section.querySelector(".plot");
  const filename = section.querySelector("h2").textContent.toLowerCase().replace(/\W+/g, "-");
  for (const button of section.querySelectorAll(".save button")) {
    const format = button.value;
    const scale = format === "png" ? 3 : 1;
    button.onclick = () =>
      Plotly.downloadImage(plot, { format, filename, scale, width: 720, height: layout.height });
  }
  const modeBarButtons = [["zoomIn2d", "zoomOut2d", "resetScale2d"]];
  return Plotly.newPlot(plot, data, layout, { responsive: true, displaylogo: false, modeBarButtons });
}

function routeTrace(trunk, [role, , links]) {
  const points = [map.positions[trunk.source]];
  for (const link of links) points.push(map.middles[link], map.positions[map.targets[link]]);
  return {
    x: points.map((point) => point[0]),
    y: points.map((point) => point[1]),
    mode: "lines",
    line: { ...ROLES[role], width: 4 },
    meta: "route",
    showlegend: false,
    hoverinfo: "skip",
  };
}

function listRoutes(trunk) {
  const list = document.getElementById("routes");
  list.replaceChildren();
  if (!trunk) {
    const some = map.trunks.length < map.total ? ` The largest ${map.trunks.length} are listed.` : "";
    element(list, "p", `Choose a trunk to see its routes and MPLS labels.${some}`);
    return;
  }
  element(list, "p", `${Number(trunk.mbps.toPrecision(4))} Mbit/s`);
  trunk.routes.forEach(([role, share, links], route) => {
    const heading = role === "primary" ? `${role}, ${Number((100 * share).toFixed(1))}%` : role;
    element(list, "h3", heading).style.borderColor = ROLES[role].color;
    const table = element(list, "table");
    element(element(table, "tr"), "td", map.nodes[trunk.source]);
    links.forEach((link, hop) => {
      const row = element(table, "tr");
      const label = trunk.labels?.[route][hop];
      element(row, "td", `→ ${map.nodes[map.targets[link]]}`);
      element(row, "td", label == null ? "" : `label ${label}`);
    });
  });
}

function offerTrunks(plot) {
  const [sources, trunks] = ["source", "trunk"].map((id) => document.getElementById(id));
  const network = [...plot.data];
  const byText = (a, b) => a.text.localeCompare(b.text, undefined, { numeric: true });
  const starts = new Set(map.trunks.map((trunk) => trunk.source));
  sources.append(...[...starts].map((node) => new Option(map.nodes[node], node)).sort(byText));
  trunks.onchange = () => {
    const trunk = map.trunks[trunks.value];
    const faded = network.map((t) => ({ ...t, opacity: trunk && t.mode === "lines" ? 0.45 : 1 }));
    const routes = trunk ? trunk.routes.map((route) => routeTrace(trunk, route)) : [];
    // The nodes are the last trace, and stay on top.
    Plotly.react(plot, [...faded.slice(0, -1), ...routes, faded.at(-1)], plot.layout);
    listRoutes(trunk);
  };
  sources.onchange = () => {
    const options = map.trunks.flatMap((trunk, position) =>
      trunk.source === Number(sources.value) ? [new Option(trunk.name, position)] : []);
    trunks.replaceChildren(new Option("none", ""), ...options.sort(byText));
    trunks.onchange();
  };
  sources.onchange();
}

const sections = [...document.querySelectorAll(".figure")];
Promise.all(sections.map((section, position) => draw(section, plots[position]))).then((drawn) => {
  if (map) offerTrunks(drawn[0]);
  document.body.dataset.ready = "yes";
});
