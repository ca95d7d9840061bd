// The table of flows, and the ways to narrow it.

const COLUMNS = [
  { title: "Flow", key: (flow) => flow.name, cell: (flow) => flow.rule.name ?? soft(place(flow.rule)) },
  { title: "Subject", key: (flow) => flow.subject.index, cell: (flow) => flow.subject.name },
  { title: "Object", key: (flow) => flow.object.index, cell: (flow) => flow.object.name },
  { title: "Level", key: (flow) => flow.level, cell: (flow) => level(flow.level) },
  { title: "Demand", key: (flow) => flow.rule.demand, cell: ({ rule }) => (rule.demand ? rate(rule.demand) : ""), class: "number" },
  { title: "Status", key: (flow) => Object.keys(STATUSES).indexOf(flow.status), cell: (flow) => status(flow.status) },
];
// What the flows can be grouped by: the value that a group shares, and its name.
const GROUPINGS = {
  subject: { key: (flow) => flow.subject, name: (host) => host.name },
  object: { key: (flow) => flow.object, name: (host) => host.name },
  level: { key: (flow) => flow.level, name: (index) => levels[index].name },
  rule: { key: (flow) => flow.rule, name: (rule) => rule.name ?? place(rule) },
  reason: { key: (flow) => flow.reason, name: (reason) => reason?.replaceAll("`", "") ?? "no problem" },
};
// `scope` is a switch, host or link, and `group` is a grouping with the value of the group that is open.
const filter = { status: null, scope: undefined, group: null, column: null, descending: false };
const collator = new Intl.Collator("en", { numeric: true });
const nearEnd = new IntersectionObserver((seen) => seen.forEach((end) => end.isIntersecting && end.target.click()));

const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

function flowsAt(thing) {
  return flows.filter((flow) => flow.subject === thing || flow.object === thing || flow.switches.includes(thing) || flow.links.includes(thing));
}

const wordsOf = (thing) => (thing.words ??= folded([thing.name, ...(thing.addresses ?? []), ...(thing.prefixes ?? [])].join("\n")));

// A test for the flows that have a word. What many flows share, such as a switch, is searched only once.
function having(word) {
  const shared = new Set([
    ...[...hosts, ...switches, ...levels].filter((thing) => wordsOf(thing).includes(word)),
    ...["provider", "receiver", "both", ...Object.keys(STATUSES)].filter((name) => `${name} ${STATUSES[name] ?? ""}`.includes(word)),
  ]);
  const isShared = (thing) => shared.has(thing);
  return (flow) =>
    [flow.subject, flow.object, levels[flow.level], flow.role, flow.status].some(isShared) ||
    flow.switches.some(isShared) ||
    (flow.words ??= folded(flow.name)).includes(word);
}

// A row that a click, Enter or the space bar acts on. The arrow keys move to other rows, and act too if `follows`.
function activeRow(attributes, cells, follows) {
  const onkeydown = (event) => {
    const row = event.currentTarget;
    const next = { Enter: row, " ": row, ArrowDown: row.nextSibling, ArrowUp: row.previousSibling }[event.key];
    if (!next) return;
    event.preventDefault();
    next.focus();
    if (follows || next === row) next.click();
  };
  return element("tr", { ...attributes, tabindex: 0, onkeydown }, cells);
}

function flowRow(flow) {
  const cells = COLUMNS.map((column) => element("td", { class: column.class ?? "" }, column.cell(flow)));
  return activeRow({ id: flow.id, "aria-selected": flow === picked, onclick: () => pick(flow) }, cells, true);
}

function columnHeading(column) {
  const order = filter.column !== column ? "none" : filter.descending ? "descending" : "ascending";
  const onclick = () => listFlows({ column, descending: order === "ascending" });
  return element("th", { "aria-sort": order, class: column.class ?? "" }, element("button", { onclick }, column.title));
}

function fillWithFlows(found) {
  const { column, descending } = filter;
  if (column) {
    const compare = (a, b) => (typeof a === "string" ? collator.compare(a, b) : a - b);
    found.sort((a, b) => compare(column.key(a), column.key(b)) * (descending ? -1 : 1));
  }
  return fillTable(byId("flow-table"), COLUMNS.map(columnHeading), found, flowRow);
}

// A row for each group, the largest first. Picking one lists its flows.
function fillWithGroups(found, grouping) {
  const groups = new Map();
  for (const flow of found) {
    const value = grouping.key(flow);
    if (!groups.has(value)) groups.set(value, []);
    groups.get(value).push(flow);
  }
  const groupRow = ([value, members]) => {
    const totals = statusTotals(members).map(([name, total]) => status(name, `${number(total)} `));
    const cells = [element("td", {}, grouping.name(value)), element("td", { class: "number" }, number(members.length)), element("td", {}, between(totals, " "))];
    return activeRow({ onclick: () => listFlows({ group: { grouping, value } }) }, cells, false);
  };
  const headings = ["Group", element("th", { class: "number" }, "Flows"), "Status"];
  return fillTable(byId("flow-table"), headings, [...groups].sort((a, b) => b[1].length - a[1].length), groupRow);
}

// Each status that any of these flows has, with how many have it.
function statusTotals(members) {
  const totals = Object.keys(STATUSES).map((name) => [name, members.filter((flow) => flow.status === name).length]);
  return totals.filter(([, total]) => total > 0);
}

function listFlows(change = {}) {
  const { scope, group } = Object.assign(filter, change);
  const tests = folded(byId("search").value).split(/\s+/).filter(Boolean).map(having);
  if (filter.status) tests.unshift((flow) => flow.status === filter.status);
  if (group) tests.unshift((flow) => group.grouping.key(flow) === group.value);
  const found = (scope ? flowsAt(scope) : flows).filter((flow) => tests.every((test) => test(flow)));
  const grouping = !group && GROUPINGS[byId("grouping").value];
  byId("flow-table").className = grouping ? "groups" : "flows";
  nearEnd.disconnect();
  nearEnd.observe(grouping ? fillWithGroups(found, grouping) : fillWithFlows(found));
  byId("flow-table").parentNode.scrollTop = 0;
  byId("shown").textContent = (found.length < flows.length ? `${number(found.length)} of ` : "") + count(flows.length, "flow");
  const chip = (name, title, onclick) => element("button", { title, onclick }, `× ${name}`);
  byId("scope").replaceChildren(
    scope ? chip(scope.name, "Show all flows", () => pick()) : "",
    group ? chip(group.grouping.name(group.value), "Show all groups", () => listFlows({ group: null })) : "",
  );
  for (const tile of byId("statuses").children) tile.setAttribute("aria-pressed", tile.value === filter.status);
}

// Leaves the table as far as it is scrolled if the scope stays the same.
const narrowTo = (scope) => scope !== filter.scope && listFlows({ scope });

function markRow() {
  byId("flow-table").querySelector("[aria-selected=true]")?.setAttribute("aria-selected", false);
  if (picked?.kind === "f") byId(picked.id)?.setAttribute("aria-selected", true);
}

for (const [name, total] of statusTotals(flows)) {
  const onclick = () => {
    openTab("flows");
    listFlows({ status: filter.status === name ? null : name });
  };
  byId("statuses").append(element("button", { value: name, onclick }, element("b", {}, number(total)), status(name)));
}
byId("search").oninput = () => listFlows();
byId("grouping").append(...Object.keys(GROUPINGS).map((name) => element("option", { value: name }, `By ${name}`)));
byId("grouping").onchange = () => listFlows({ group: null });
