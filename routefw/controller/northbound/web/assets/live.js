// Asks the controller for what is on the screen, again and again, and puts the parts together.
"use strict";

const PAUSE_MS = 1000;
const PATIENCE_MS = 8000;
const DRAWING_PATIENCE_MS = 60000;
const BUSY = 204;
const NOTICES = 4;
const CAPTION =
  "Each half of a line is the direction that leaves the nearer node. Click it for its trunks, and a trunk for its routes.";

// The latest answers, and the link that is chosen. All are about one plan, or are null.
const shown = { overview: null, map: null, trunks: null, connections: null, link: null };
const failures = new Map();
let drawing = null;
let drawnPlan = null;
let heardAt = null;
let dragging = false;

// Asks one question at a time, so a slow viewer or a slow answer builds up no queue.
class Feed {
  constructor(name, query, receive, patience = DRAWING_PATIENCE_MS) {
    Object.assign(this, { name, query, receive, patience });
  }

  async run() {
    for (;;) {
      const woken = new Promise((wake) => (this.wake = wake));
      const query = document.hidden && shown.overview ? null : this.query();
      if (query) await this.ask(query);
      await Promise.race([woken, new Promise((done) => setTimeout(done, PAUSE_MS))]);
    }
  }

  async ask(query) {
    const given = new URLSearchParams(Object.entries(query).filter(([, value]) => value != null));
    let answer = null;
    try {
      const response = await fetch(`${this.name}.json?${given}`, {
        signal: AbortSignal.timeout(this.patience),
      });
      answer = response.ok && response.status !== BUSY ? await response.json() : null;
      failures.set(this.name, response.ok ? "" : await response.text());
    } catch {
      failures.set(this.name, this.name === "overview" ? "it does not answer" : "");
    }
    if (answer && (this.name === "overview" || answer.plan === shown.overview.plan))
      await this.receive(answer);
    render();
  }
}

const when = (time) => {
  const date = new Date(1000 * time);
  const today = date.toDateString() === new Date().toDateString();
  return `${today ? "" : `${date.toLocaleDateString("sv")} `}${date.toLocaleTimeString("en-GB")}`;
};

function routeText({ way: { routes, lists, count } }) {
  const used = routes.filter(([, share]) => share > 0);
  if (count || used.length > 1) return `${counted(count ?? used.length)} routes`;
  if (!used.length || !shown.map) return lists ? "by segments" : "";
  const between = used[0][2].slice(1).map((link) => shown.map.nodes[shown.map.sources[link]]);
  return between.length ? `via ${between.join(", ")}` : "direct";
}

const stateColumn = { title: "State", width: "6.6em", kind: "state", text: (row) => row.state };
const trunks = new Listing(
  byId("trunks"),
  [
    { title: "Trunk", width: "32%", sort: "name", text: (row) => row.name },
    { ...stateColumn, sort: "state" },
    {
      title: "Measured",
      width: "7.6em",
      sort: "measured",
      kind: "number",
      text: (row) => rate(row.measured),
    },
    { title: "Planned", width: "7.4em", sort: "planned", kind: "number", text: (row) => rate(row.planned) },
    { title: "Route", text: routeText },
  ],
  {
    noun: "trunk",
    none: "The plan has no trunks.",
    onChange: () => feeds.trunks.wake?.(),
    onChoose: (row) => chooseRow("trunks", row),
  },
);
const connections = new Listing(
  byId("connections"),
  [
    { title: "Connection", width: "18%", text: (row) => row.name },
    stateColumn,
    { title: "Ends", width: "26%", text: (row) => row.ends },
    { title: "Rate", width: "7.4em", kind: "number", text: (row) => rate(row.mbps) },
    { title: "Route", text: routeText },
  ],
  {
    noun: "connection",
    none: "No connection is admitted.",
    onChange: () => feeds.connections.wake?.(),
    onChoose: (row) => chooseRow("connections", row),
  },
);
const events = new Listing(
  byId("events"),
  [
    { title: "Time", width: "6.6em", kind: "prose", text: (event) => when(event.time_s) },
    { title: "Event", width: "11.5em", text: (event) => event.kind },
    {
      title: "What",
      kind: "prose",
      text: ({ subject, detail }) => [subject, detail].filter(Boolean).join(": "),
    },
  ],
  { noun: "event", none: "Nothing has happened yet.", onChange: render },
);
const revisions = new Listing(
  byId("history"),
  [
    { title: "Revision", width: "6em", text: (plan) => String(plan.number) },
    { title: "Applied", width: "6.6em", kind: "prose", text: (plan) => when(plan.time_s) },
    { title: "Method", text: (plan) => plan.method },
    { title: "Scenario", text: (plan) => plan.scenario },
    {
      title: "How",
      kind: "prose",
      text: (plan) =>
        [
          plan.encoding,
          plan.admitted_only && "admitted only",
          plan.rolled_back_to && `back to ${plan.rolled_back_to}`,
        ]
          .filter(Boolean)
          .join(", "),
    },
  ],
  { noun: "plan", none: "No plan has been applied.", onChange: render },
);

const rowsOf = (name, listing) =>
  new Feed(
    name,
    () => shown.overview?.plan && { ...listing.query, link: shown.link },
    (answer) => (shown[name] = answer),
  );
const feeds = {
  overview: new Feed("overview", () => ({ link: shown.link }), receiveOverview, PATIENCE_MS),
  map: new Feed("map", () => shown.overview?.plan && shown.overview.plan !== drawnPlan && {}, receiveMap),
  trunks: rowsOf("trunks", trunks),
  connections: rowsOf("connections", connections),
};

function wakeFeeds() {
  for (const feed of Object.values(feeds)) feed.wake?.();
}

function receiveOverview(overview) {
  const isNew = overview.plan !== shown.overview?.plan;
  if (overview.network !== shown.overview?.network) {
    Object.assign(shown, { map: null, trunks: null, connections: null, link: null });
    Plotly.purge(byId("map"));
    drawing = drawnPlan = null;
  }
  [shown.overview, heardAt] = [overview, overview.time_s];
  if (!isNew) return;
  failures.clear();
  wakeFeeds();
}

async function receiveMap({ plan, layout, map }) {
  const plot = byId("map");
  if (!drawing) {
    // Plotly forgets the height when the window changes, and takes that of its element.
    plot.style.height = `${layout.height}px`;
    await Plotly.newPlot(plot, [], layout, PLOT_CONFIG);
    if (plan !== shown.overview.plan) return;
    drawing = new MapDrawing(map, plot, MEASURED_BANDS);
    drawing.onLinkClick(chooseLink);
  }
  [shown.map, drawnPlan] = [map, plan];
}

function chooseLink(link) {
  shown.link = link;
  for (const listing of [trunks, connections]) Object.assign(listing.query, { chosen: null, first: 0 });
  wakeFeeds();
  render();
}

function chooseRow(name, row) {
  trunks.query.chosen = connections.query.chosen = null;
  ({ trunks, connections })[name].ask({ chosen: row.name });
  shown[name].chosen = row;
  render();
  byId("network").scrollIntoView({ block: "nearest", behavior: "smooth" });
}

function chosenRow() {
  const rows = Object.entries({ trunks, connections }).map(
    ([name, { query }]) => shown[name]?.chosen?.name === query.chosen && shown[name]?.chosen,
  );
  return rows.find(Boolean);
}

function showHeading() {
  const { overview } = shown;
  const lost = failures.get("overview");
  document.body.dataset.contact = lost ? "lost" : "live";
  write(byId("contact"), lost ? "no contact" : "live");
  const last = heardAt ? ` This is how things were at ${when(heardAt)}.` : "";
  const notices = lost
    ? [`The controller cannot be read: ${lost.replace(/\.$/, "")}.${last} Trying again.`]
    : [...new Set(failures.values()), ...overview.problems].filter(Boolean);
  if (notices.length > NOTICES + 1)
    notices.push(`There are ${notices.splice(NOTICES).length} more; routefw ctl status lists all.`);
  fill(byId("notices"), notices, (list) => element(list, "p"), write);
  if (!overview) return;
  const title = overview.plan
    ? `${overview.method || "A plan"} on ${overview.scenario || "a network"}`
    : "Controller";
  const adapting = overview.adapt_s && `adapts every ${Number(overview.adapt_s.toPrecision(3))} s`;
  write(byId("title"), title);
  write(
    byId("about"),
    [overview.plan && `revision ${overview.revision}`, overview.encoding, adapting, "routefw"]
      .filter(Boolean)
      .join(" · "),
  );
  document.title = `${lost ? "No contact: " : ""}${title} · routefw`;
}

// Drawing is the costly part of a refresh, and would end a drag.
const lastDrawn = new WeakMap();
function ifChanged(plot, what, draw) {
  const text = JSON.stringify(what);
  if (dragging || lastDrawn.get(plot) === text) return;
  lastDrawn.set(plot, text);
  draw();
}

function render() {
  if (!shown.overview && !failures.get("overview")) return;
  showHeading();
  const { overview, map, link } = shown;
  if (!overview) return;
  document.body.toggleAttribute("data-plan", Boolean(overview.plan));
  byId("empty").hidden = Boolean(overview.plan);
  showTiles(shown);
  events.showAll(overview.events);
  revisions.showAll(overview.revisions);
  if (!overview.plan) return;
  const row = chosenRow();
  const where = link == null ? "" : ` over ${map.links[link]}`;
  if (shown.trunks) trunks.show(shown.trunks, where);
  if (shown.connections) connections.show(shown.connections, where);
  showChosen(shown, row);
  showBusiest(shown, chooseLink);
  ifChanged(byId("timeline"), [overview.timeline, link], () => showTimeline(shown));
  write(
    byId("caption"),
    map
      ? `${overview.uncounted && `Traffic is not measured: ${overview.uncounted}. `}${CAPTION}`
      : "Laying out the map…",
  );
  if (!map) return;
  const { states, utilization } = overview.links;
  const inState = (state) => [...states.keys()].filter((id) => states[id] === state);
  const onMap = { utilization, down: inState("down"), drained: inState("drained"), link, way: row?.way };
  ifChanged(drawing, onMap, () => drawing.show(onMap));
}

byId("map").addEventListener("pointerdown", () => (dragging = true));
for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => (dragging = false));
byId("chosen").querySelector("button").onclick = () => chooseLink(null);
addEventListener("keydown", ({ key }) => key === "Escape" && chooseLink(null));
document.addEventListener("visibilitychange", wakeFeeds);
trunks.sortBy("measured", "descending");
for (const feed of Object.values(feeds)) feed.run();
