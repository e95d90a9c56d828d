// The panel beside the map: which loads it shows, who crosses a link, and a trunk's routes.
const TRUNKS_LISTED = 200;
const amount = (mbps) => Number(mbps.toPrecision(4)).toLocaleString("en", { maximumFractionDigits: 9 });

function startChooser(map, drawing) {
  const [views, matrices, links, sources, trunks] =
    ["view", "matrix", "link", "source", "trunk"].map(byId);
  const byText = (a, b) => compareText(a.text, b.text);
  const chosen = (select) => (select.value === "" ? null : Number(select.value));

  function update() {
    const state = stateOf(map, Number(views.value), Number(matrices.value));
    const [link, trunk] = [chosen(links), chosen(trunks)];
    drawing.show({ ...state, link, way: trunk == null ? null : state.way(trunk) });
    describeState(map, state);
    listCrossing(map, state, link, chooseTrunk, chooseView);
    listRoutes(map, state, trunk);
  }

  function listTrunks() {
    const options = map.trunks.flatMap((trunk, position) =>
      trunk.source === Number(sources.value) ? [new Option(trunk.name, position)] : []);
    trunks.replaceChildren(new Option("none", ""), ...options.sort(byText));
  }

  function chooseTrunk(position) {
    sources.value = map.trunks[position].source;
    listTrunks();
    trunks.value = position;
    update();
  }

  function chooseLink(link) {
    [links.value, trunks.value] = [link, ""];
    update();
  }

  function chooseView(position) {
    [views.value, matrices.value] = [position, -1];
    update();
  }

  for (const [position, view] of map.views.entries()) {
    const text = view.down ? `${view.name} fails: ${percent(busiest(view.utilization)[1])}` : view.name;
    views.add(new Option(text, position));
  }
  views.parentElement.hidden = map.views.length < 2;
  matrices.parentElement.hidden = !map.series;
  matrices.max = (map.series?.matrices.length ?? 0) - 1;
  links.add(new Option("none", ""));
  for (const option of map.links.map((name, id) => new Option(name, id)).sort(byText)) links.add(option);
  const starts = new Set(map.trunks.map((trunk) => trunk.source));
  sources.append(...[...starts].map((node) => new Option(map.nodes[node], node)).sort(byText));

  views.onchange = () => chooseView(views.value);
  links.onchange = () => chooseLink(links.value);
  trunks.onchange = update;
  sources.onchange = () => {
    listTrunks();
    update();
  };
  // Failures were studied at the planned loads, so the two choices exclude each other.
  matrices.oninput = () => {
    views.value = 0;
    update();
  };
  drawing.onLinkClick(chooseLink);
  linkTables(map, chooseLink, chooseView);
  sources.onchange();
}

// What the map shows. `exact` says whether the trunks are known in this state too.
function stateOf(map, position, matrix) {
  const view = map.views[position];
  const factors = map.series?.factors?.[matrix];
  const state = {
    capacities: map.capacities,
    ...view,
    exact: Boolean(view.changed),
    way: (trunk) => view.changed?.[trunk] ?? map.trunks[trunk],
    mbps: (trunk) => map.trunks[trunk].mbps * (factors?.[trunk] ?? 1),
  };
  if (matrix < 0) return state;
  const time = `${map.series.matrices[matrix]}, ${map.series.times[matrix]}`;
  return { ...state, utilization: map.series.utilization[matrix], exact: Boolean(factors), time };
}

function busiest(utilization) {
  const link = utilization.reduce((best, part, id) => (part > utilization[best] ? id : best), 0);
  return [link, utilization[link] ?? 0];
}

function describeState(map, state) {
  const [link, most] = busiest(state.utilization);
  const overloaded = state.utilization.filter((part) => part > 1).length;
  byId("time").value = state.time ?? "as planned";
  byId("state").textContent = [
    most ? `The busiest link is ${map.links[link]}, at ${percent(most)}.` : "",
    overloaded ? `${overloaded} ${overloaded > 1 ? "links are" : "link is"} overloaded.` : "",
    state.note ?? "",
  ].join(" ").trim();
}

function timesOver(way, link) {
  let times = way.spread?.find(([id]) => id === link)?.[1] ?? 0;
  for (const [role, share, links] of way.routes) {
    // In a plan only primaries carry traffic; after a failure, every route that is listed does.
    if (role === "primary" || !way.name) times += share * links.filter((id) => id === link).length;
  }
  return times * (way.admitted ?? 1);
}

function listCrossing(map, state, link, chooseTrunk, chooseView) {
  const panel = byId("crossing");
  panel.replaceChildren();
  if (link == null) return;
  const load = state.utilization[link] * state.capacities[link];
  const weight = map.planWeights.length
    ? `The plan sets its weight to ${amount(map.planWeights[link])}, from ${amount(map.weights[link])}.`
    : `Weight ${amount(map.weights[link])}.`;
  const filled = `${amount(load)} of ${amount(state.capacities[link])} Mbit/s`;
  const use = state.down?.includes(link) ? "Down" : `${filled}, ${percent(state.utilization[link])}`;
  element(panel, "p", `${use}. ${weight}`);
  if (state.causes) {
    const cause = state.causes[link];
    const position = map.views.findIndex((view) => view.down && view.name === cause);
    const line = element(panel, "p", cause == null ? "No failure raises its load." : "When this fails: ");
    if (position >= 0) action(line, cause, () => chooseView(position));
    else line.append(cause ?? "");
    if (cause != null) state = stateOf(map, Math.max(position, 0), -1);
    state = { ...state, exact: cause == null || (position >= 0 && state.exact) };
  }
  if (!state.exact) {
    element(panel, "p", "The trunks below are those of the plan as it stands, at its own loads.");
  }
  const crossing = map.trunks.map((trunk, position) => {
    const way = state.way(position);
    const times = timesOver(way, link) + (trunk.duplex ? timesOver(way, map.reverses[link]) : 0);
    return [position, times * state.mbps(position)];
  }).filter(([, mbps]) => mbps > 0).sort((a, b) => b[1] - a[1]);
  const table = element(Object.assign(element(panel, "div"), { className: "long" }), "table");
  for (const [position, mbps] of crossing.slice(0, TRUNKS_LISTED)) {
    const row = element(table, "tr");
    action(element(row, "td"), map.trunks[position].name, () => chooseTrunk(position));
    element(row, "td", `${amount(mbps)} Mbit/s`);
  }
  if (load && (crossing.length > TRUNKS_LISTED || map.trunks.length < map.total)) {
    element(panel, "p", "Only the largest trunks are listed; routefw evaluate --link gives all.");
  }
}

function action(parent, text, listener) {
  Object.assign(element(parent, "button", text), { className: "action", onclick: listener });
}

function listRoutes(map, state, position) {
  const list = byId("routes");
  list.replaceChildren();
  if (position == null) {
    const some = map.trunks.length < map.total ? ` The largest ${amount(map.trunks.length)} are listed.` : "";
    element(list, "p", `Choose a trunk to see its routes and MPLS labels.${some}`);
    return;
  }
  const way = state.way(position);
  const admitted = way.admitted == null ? "" : `, of which ${percent(way.admitted)} is admitted`;
  element(list, "p", `${amount(state.mbps(position))} Mbit/s${admitted}`);
  if (!state.exact && !state.time) element(list, "p", "These are its routes in the plan as it stands.");
  if (!way.routes.length && !way.spread) element(list, "p", "It has no route.");
  for (const [share, segments] of way.lists ?? []) {
    const steps = segments.map((step) => (step < 0 ? `link ${map.links[~step]}` : map.nodes[step]));
    element(list, "p", `Segments, ${percent(share)}: ${steps.join(", ")}`);
  }
  if (way.spread) {
    element(list, "p", `They stand for ${way.count.toLocaleString("en")} routes. A wider line carries more.`);
  }
  way.routes.forEach(([role, share, links], route) => {
    const heading = role === "primary" || !way.name ? `${role}, ${percent(share)}` : role;
    element(list, "h3", heading).style.borderColor = ROLES[role].color;
    const table = element(list, "table");
    element(element(table, "tr"), "td", map.nodes[map.trunks[position].source]);
    links.forEach((link, hop) => {
      const row = element(table, "tr");
      const label = way.labels?.[route]?.[hop];
      element(row, "td", `→ ${map.nodes[map.targets[link]]}`);
      element(row, "td", label == null ? "" : `label ${label}`);
    });
  });
}

// In the tables, the name of a link or of a failure leads to it on the map.
function linkTables(map, chooseLink, chooseView) {
  const links = new Map(map.links.map((name, id) => [name, () => chooseLink(id)]));
  const failures = new Map(map.views.flatMap((view, at) => (view.down ? [[view.name, () => chooseView(at)]] : [])));
  const kinds = new Map([["Link", links], ["On link", links], ["Failure", failures], ["When this fails", failures]]);
  for (const heading of document.querySelectorAll(".rows th")) {
    const kind = kinds.get(heading.textContent);
    for (const row of kind ? heading.closest("table").tBodies[0].rows : []) {
      const cell = row.cells[heading.cellIndex];
      const name = cell.textContent;
      if (!kind.has(name)) continue;
      cell.replaceChildren();
      action(cell, name, () => {
        kind.get(name)();
        byId("chooser").parentElement.scrollIntoView();
      });
    }
  }
}
