// The plan, and the small parts that the rest of the page is made of. Names only ever become
// text nodes, never markup.

const byId = (id) => document.getElementById(id);
const { levels, switches, hosts, links, rules: ruleTable, stateful, refused, exceptions } = JSON.parse(byId("network-data").textContent);
const rules = rowsOf(ruleTable);
const flows = rowsOf(JSON.parse(byId("flow-data").textContent));

// A column is a list of its cells, or else its distinct values and the index of each cell among them.
function rowsOf({ length, columns }) {
  const entries = Object.entries(columns);
  return Array.from({ length }, (_, index) => {
    const row = {};
    for (const [key, cells] of entries) row[key] = Array.isArray(cells) ? cells[index] : cells.values[cells.indices?.[index] ?? 0];
    return row;
  });
}

// Whatever can be picked, by the letter that its id starts with.
const KINDS = { f: flows, s: switches, h: hosts, l: links };
for (const [kind, things] of Object.entries(KINDS)) {
  things.forEach((thing, index) => Object.assign(thing, { kind, index, id: kind + index }));
}
hosts.forEach((host) => (host.switch = switches[host.switch]));
links.forEach((link) => (link.ends = link.ends.map((end) => switches[end])));
// Each sender and receiver, by index, between which the policy permits any packet, and what gets through.
const reach = [];
for (const flow of flows) {
  if (flow.reach[0]) reach.push([flow.subject, flow.object, flow.reach[0]]);
  if (flow.reach[1]) reach.push([flow.object, flow.subject, flow.reach[1]]);
  flow.rule = rules[flow.rule];
  flow.subject = hosts[flow.subject];
  flow.object = hosts[flow.object];
  flow.name = flow.rule.name ?? `${flow.subject.name}->${flow.object.name}`;
  flow.switches = flow.links ? [flow.subject.switch] : [];
  flow.links = (flow.links ?? []).map((index) => links[index]);
  for (const { ends } of flow.links) flow.switches.push(ends[0] === flow.switches.at(-1) ? ends[1] : ends[0]);
}
const thingWithId = (id) => KINDS[id[0]]?.[Number(id.slice(1) || NaN)];

const STATUSES = {
  routed: "✓ routed",
  on_demand: "○ on demand",
  conflict: "! conflict",
  no_capacity: "× no capacity",
  no_path: "× no path",
  denied: "× denied",
  quarantined: "× quarantined",
};

function element(tag, attributes, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) made[name] = value;
    else made.setAttribute(name, value);
  }
  made.append(...children.flat(Infinity).filter((child) => child !== null && child !== false));
  return made;
}

const number = (value) => value.toLocaleString("en");
const count = (value, noun, plural = `${noun}s`) => `${number(value)} ${value === 1 ? noun : plural}`;
// Where the policy defines something. Only an included file is named.
const place = ({ file, line }) => (file ? `${/\.toml$/i.test(file) ? "line" : "row"} ${line} of ${file}` : `line ${line}`);
const between = (items, separator) => items.map((item, index) => [index > 0 && separator, item]);
const soft = (...text) => element("span", { class: "soft" }, text);
const status = (name, prefix = "") => element("span", { class: `status ${name}` }, prefix, STATUSES[name]);
const named = (thing) => element("button", { class: "name", onclick: () => pick(thing) }, thing.name);

function rate(bits) {
  const [size, prefix] = [[1e12, "T"], [1e9, "G"], [1e6, "M"], [1e3, "k"]].find(([size]) => bits >= size) ?? [1, ""];
  return `${Number((bits / size).toFixed(2))} ${prefix}bps`;
}

function level(index, text = levels[index].name) {
  const { name, rank, fill, ink } = levels[index];
  const badge = element("i", { style: `background:${fill};color:${ink}`, title: name }, rank);
  return element("span", { class: "level" }, badge, text);
}

// Fills a table a hundred rows at a time, so that any number of items is as quick as a few.
// Returns the button that adds the next hundred.
function fillTable(table, headings, items, rowOf) {
  const body = element("tbody", {});
  const more = element("button", { class: "more", onclick: () => grow() });
  const foot = element("tfoot", {}, element("tr", {}, element("td", { colspan: headings.length }, more)));
  function grow() {
    body.append(...items.slice(body.rows.length, body.rows.length + 100).map(rowOf));
    more.textContent = `Show more of the other ${number(items.length - body.rows.length)}`;
    foot.hidden = body.rows.length === items.length;
  }
  const heading = (text) => (typeof text === "string" ? element("th", {}, text) : text);
  table.replaceChildren(element("thead", {}, element("tr", {}, headings.map(heading))), body, foot);
  grow();
  return more;
}
