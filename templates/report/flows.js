// The table of flows, and the ways to narrow it.

const COLUMNS = [
  { title: "Flow", key: (flow) => flow.name, cell: (flow) => flow.rule.name ?? soft(`line ${flow.rule.line}`) },
  { title: "Subject", key: (flow) => flow.subject.index, cell: (flow) => flow.subject.name },
  { title: "Object", key: (flow) => flow.object.index, cell: (flow) => flow.object.name },
  { title: "Level", key: (flow) => flow.level, cell: (flow) => level(flow.level) },
  { title: "Demand", key: (flow) => flow.rule.demand, cell: ({ rule }) => (rule.demand ? rate(rule.demand) : ""), class: "number" },
  { title: "Status", key: (flow) => Object.keys(STATUSES).indexOf(flow.status), cell: (flow) => status(flow.status) },
];
const filter = { status: null, scope: undefined, column: null, descending: false };
const collator = new Intl.Collator("en", { numeric: true });
const nearEnd = new IntersectionObserver((seen) => seen.forEach((end) => end.isIntersecting && end.target.click()));

const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

function flowsAt(thing) {
  return flows.filter((flow) => [flow.subject, flow.object].includes(thing) || flow.switches.includes(thing) || flow.links.includes(thing));
}

function wordsOf(flow) {
  const names = [flow, flow.subject, flow.object, levels[flow.level], ...flow.switches].map((thing) => thing.name);
  return (flow.words ??= folded([...names, flow.subject.ip, flow.object.ip, flow.role, flow.status, STATUSES[flow.status]].join("\n")));
}

function flowRow(flow) {
  const cells = COLUMNS.map((column) => element("td", { class: column.class ?? "" }, column.cell(flow)));
  const onkeydown = (event) => {
    const row = event.currentTarget;
    const next = { Enter: row, " ": row, ArrowDown: row.nextSibling, ArrowUp: row.previousSibling }[event.key];
    if (!next) return;
    event.preventDefault();
    next.focus();
    next.click();
  };
  return element("tr", { id: flow.id, tabindex: 0, "aria-selected": flow === picked, onclick: () => pick(flow), onkeydown }, cells);
}

function columnHeading(column) {
  const order = filter.column !== column ? "none" : filter.descending ? "descending" : "ascending";
  const onclick = () => listFlows({ column, descending: order === "ascending" });
  return element("th", { "aria-sort": order, class: column.class ?? "" }, element("button", { onclick }, column.title));
}

function listFlows(change = {}) {
  const { scope, column, descending } = Object.assign(filter, change);
  const words = folded(byId("search").value).split(/\s+/).filter(Boolean);
  const found = (scope ? flowsAt(scope) : flows).filter(
    (flow) => (!filter.status || flow.status === filter.status) && words.every((word) => wordsOf(flow).includes(word)),
  );
  if (column) {
    const compare = (a, b) => (typeof a === "string" ? collator.compare(a, b) : a - b);
    found.sort((a, b) => compare(column.key(a), column.key(b)) * (descending ? -1 : 1));
  }
  nearEnd.disconnect();
  nearEnd.observe(fillTable(byId("flow-table"), COLUMNS.map(columnHeading), found, flowRow));
  byId("flow-table").parentNode.scrollTop = 0;
  byId("shown").textContent = (found.length < flows.length ? `${number(found.length)} of ` : "") + count(flows.length, "flow");
  const clear = { title: "Show all flows", onclick: () => pick() };
  byId("scope").replaceChildren(scope ? element("button", clear, `× ${scope.name}`) : "");
  for (const tile of byId("statuses").children) tile.setAttribute("aria-pressed", tile.value === filter.status);
}

const narrowTo = (scope) => listFlows({ scope });

function markRow() {
  byId("flow-table").querySelector("[aria-selected=true]")?.setAttribute("aria-selected", false);
  byId(picked.id)?.setAttribute("aria-selected", true);
}

for (const name of Object.keys(STATUSES)) {
  const total = flows.filter((flow) => flow.status === name).length;
  const onclick = () => {
    openTab("flows");
    listFlows({ status: filter.status === name ? null : name });
  };
  if (total > 0) byId("statuses").append(element("button", { value: name, onclick }, element("b", {}, number(total)), status(name)));
}
byId("search").oninput = () => listFlows();
