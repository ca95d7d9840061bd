// The other two tabs, each built when it is first opened, and the page's start.

const REACH = {
  data: ["●", "sends data to"],
  control: ["○", "sends only TCP segments without payload to"],
  unrouted: ["×", "may send to, but has no route to"],
};
// Beyond these, a grid is too large to read.
const MOST_HOSTS_IN_MATRIX = 32;
const MOST_LEVELS_IN_MATRIX = 16;

const row = (...cells) => element("tr", {}, cells.map((cell) => element("td", {}, cell)));
const section = (title, note, ...content) => [element("h2", {}, title), line(soft(note)), content];

function table(headings, items, rowOf) {
  const made = element("table", {});
  fillTable(made, headings, items, rowOf);
  return made;
}

function grid(attributes, things, headingOf, sideOf, cellOf) {
  const top = element("tr", {}, element("th", {}), things.map(headingOf));
  const rows = things.map((from) => element("tr", {}, element("th", {}, sideOf(from)), things.map((to) => cellOf(from, to))));
  return element("table", attributes, element("thead", {}, top), element("tbody", {}, rows));
}

function levelMatrix() {
  const used = [...new Set(hosts.map((host) => host.level))].sort((a, b) => a - b);
  if (used.length > MOST_LEVELS_IN_MATRIX) return false;
  const totals = levels.map(() => levels.map(() => 0));
  for (const [from, to, kind] of reach) totals[hosts[from].level][hosts[to].level] += kind === "data";
  const cell = (from, to) => {
    const isDown = to < from && totals[from][to] > 0;
    return element("td", { class: isDown ? "number down" : "number" }, isDown && "↓ ", totals[from][to] ? number(totals[from][to]) : "·");
  };
  const note = "Pairs of hosts with data going from a row's level to a column's. ↓ marks a write down, through an open back channel.";
  const heading = (to) => element("th", { class: "number" }, level(to));
  return section("By level", note, grid({ id: "level-matrix" }, used, heading, (from) => level(from), cell));
}

function hostMatrix() {
  const kinds = new Map(reach.map(([from, to, kind]) => [`${from} ${to}`, kind]));
  const cell = (from, to) => {
    const kind = kinds.get(`${from.index} ${to.index}`);
    if (!kind) return element("td", { class: from === to ? "self" : "" });
    const joins = (flow) => flow.status !== "denied" && [from, to].every((host) => host === flow.subject || host === flow.object);
    const attributes = { title: `${from.name} ${REACH[kind][1]} ${to.name}`, onclick: () => pick(flows.find(joins)) };
    return element("td", { class: kind }, element("button", attributes, REACH[kind][0]));
  };
  const heading = (host) => element("th", {}, element("button", { onclick: () => pick(host) }, host.name));
  const ordered = [...hosts].sort((a, b) => a.level - b.level);
  const note = "From a row's host to a column's: ●\u00a0data, ○\u00a0only TCP segments without payload, ×\u00a0permitted but not routed.";
  return section("By host", note, grid({ id: "host-matrix", class: "matrix" }, ordered, heading, (host) => level(host.level, named(host)), cell));
}

function hostList() {
  const [sends, gets] = [hosts.map(() => []), hosts.map(() => [])];
  for (const [from, to] of reach.filter((entry) => entry[2] === "data")) {
    sends[from].push(hosts[to]);
    gets[to].push(hosts[from]);
  }
  const peers = (all) => {
    const ontoggle = ({ target }) => target.children.length === 1 && target.append(element("p", {}, between(all.map(named), ", ")));
    return all.length === 0 ? soft("none") : element("details", { ontoggle }, element("summary", {}, count(all.length, "host")));
  };
  const list = element("table", { id: "host-list", style: "table-layout:fixed" });
  const fill = (text) => {
    const found = hosts.filter((host) => wordsOf(host).includes(folded(text.trim())));
    const rowOf = (host) => row(level(host.level, named(host)), peers(sends[host.index]), peers(gets[host.index]));
    fillTable(list, ["Host", "Sends data to", "Gets data from"], found, rowOf);
  };
  fill("");
  const search = element("input", { type: "search", placeholder: "Find a host", "aria-label": "Find a host", oninput: () => fill(search.value) });
  return section("By host", "Over the flows that have a route.", search, list);
}

function reachPanel() {
  if (hosts.length === 0) return section("No hosts", "The policy has none.");
  return hosts.length <= MOST_HOSTS_IN_MATRIX ? [hostMatrix(), levelMatrix()] : [levelMatrix(), hostList()];
}

const upgrades = switches.filter((at) => at.upgrade !== null);
const conflicts = switches.filter((at) => at.conflicts > 0).sort((a, b) => b.conflicts - a.conflicts);
const fullLinks = links.filter((link) => link.full);

function findingsPanel() {
  const list = (title, note, headings, items, rowOf) =>
    items.length === 0 ? section(title, "None.") : section(`${title} (${number(items.length)})`, note, table(headings, items, rowOf));
  return [
    list("Exceptions", "The policy exempts these flows from no read up, no write down.",
      ["Line", "Exception"], exceptions, (exception) => row(exception.file ? place(exception) : number(exception.line), exception.message.replaceAll("`", ""))),
    list("Suggested upgrades", "Raising these switches gives more flows a compliant path.",
      ["Switch", "From", "To"], upgrades, (at) => row(named(at), level(at.level), level(at.upgrade))),
    list("Switches with conflicts", "Each carries flows above its level, under a waiver.",
      ["Switch", "Level", "Flows above it"], conflicts, (at) => row(named(at), level(at.level), number(at.conflicts))),
    list("Full links", "Each has no room left, or too little for any flow that was refused for capacity.",
      ["Link", "Load", "Capacity"], fullLinks, (link) => row(named(link), rate(link.load), rate(link.capacity))),
  ];
}

// The drawing is a tab only on a narrow screen, and is otherwise always shown.
function openTab(name) {
  for (const tab of document.querySelectorAll("[role=tab]")) {
    const panel = byId(tab.getAttribute("aria-controls"));
    tab.setAttribute("aria-selected", panel.id === name);
    panel.classList.toggle("open", panel.id === name);
  }
  if (!byId(name).firstChild) byId(name).append(element("div", {}, { reach: reachPanel, findings: findingsPanel }[name]()));
}

for (const name of ["drawing", "flows", "reach", "findings"]) byId(`tab-${name}`).onclick = () => openTab(name);
const hasDrawingTab = () => byId("tab-drawing").offsetWidth > 0;
addEventListener("resize", () => byId("drawing").matches(".open") && !hasDrawingTab() && openTab("flows"));
byId("tab-findings").append(` (${number(exceptions.length + upgrades.length + conflicts.length + fullLinks.length)})`);
byId("sizes").textContent = [
  count(switches.length, "switch", "switches"),
  count(hosts.length, "host"),
  count(links.length, "link"),
  count(flows.length, "flow"),
  refused > 0 && `the lattice refuses ${count(refused, "pair")} that globs yield`,
].filter(Boolean).join(" · ");

const pickFromAddress = () => pick(thingWithId(location.hash.replace("#pick=", "")));
addEventListener("hashchange", pickFromAddress);
addEventListener("keydown", (event) => event.key === "Escape" && pick());
openTab(hasDrawingTab() ? "drawing" : "flows");
listFlows();
pickFromAddress();
fit();
