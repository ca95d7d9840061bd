// What is picked: marked on the drawing, described below it, and named in the address.

const BACK_CHANNELS = {
  none: "Nothing goes the other way.",
  control: stateful
    ? "Only acknowledgements that a switch has rebuilt go the other way."
    : "Only TCP segments without payload go the other way.",
  open: "The back channel is open: data goes the other way too.",
};
let picked;

const heading = (thing, ...facts) => element("h2", {}, thing.name, facts, soft(place(thing.rule ?? thing)));
const line = (...parts) => element("p", {}, parts);

// A reason as the command line words it, with the names between its backticks in bold.
function sentence(text) {
  const parts = `${text[0].toUpperCase()}${text.slice(1)}.`.split(/`([^`]+)`/);
  return parts.map((part, index) => (index % 2 === 1 ? element("b", {}, part) : part));
}

function hop(thing, isLow = false) {
  const attributes = { class: isLow ? "hop low" : "hop", onclick: () => pick(thing) };
  return element("button", attributes, level(thing.level, thing.name), isLow && " !");
}

function describeFlow(flow) {
  const { subject, object, rule } = flow;
  const routed = flow.switches.length > 0;
  const attachments = routed ? [`a${subject.index}`, `a${object.index}`] : [];
  mark([subject, object, ...flow.switches], [...attachments, ...flow.links.map((link) => link.id)]);
  const middle = routed ? flow.switches.map((at) => hop(at, at.level < flow.needs)) : [soft("no route")];
  const [from, to] = flow.role === "provider" ? [object, subject] : [subject, object];
  const goes = routed ? "goes" : "would go";
  const information = flow.role === "both"
    ? `Information ${goes} both ways.`
    : `Information ${goes} from ${from.name} to ${to.name}. ${BACK_CHANNELS[rule.backChannel]}`;
  return [
    heading(flow, status(flow.status), level(flow.level), rule.demand > 0 && soft(rate(rule.demand))),
    line(between([hop(subject), ...middle, hop(object)], " – ")),
    flow.reason !== null && line(sentence(flow.reason)),
    flow.needs < flow.level && line(`Declassified: the path needs only ${levels[flow.needs].name}.`),
    rule.limit !== null && line(`Limited to ${rate(rule.limit)} each way.`),
    stateful && flow.status !== "denied" && line(soft(`Only ${subject.name} can open a conversation, and it may have ${number(subject.connections)} at once.`)),
    flow.status !== "denied" && line(soft(`${information} Categories: ${flow.categories || "none"}.`)),
  ];
}

function describeSwitch(at) {
  const attached = hosts.filter((host) => host.switch === at);
  mark([at], links.filter((link) => link.ends.includes(at)).map((link) => link.id), "spoke");
  return [
    heading(at, level(at.level), at.quarantined && status("quarantined")),
    line(`Carries ${count(flowsAt(at).length, "flow")}. Cleared for ${at.categories === null ? "every category" : at.categories || "no category"}.`),
    at.conflicts > 0 && line(status("conflict"), ` It is below the level of ${count(at.conflicts, "flow")} that it carries.`),
    at.upgrade !== null && line("Suggested upgrade: to ", level(at.upgrade)),
    attached.length > 0 && line(between(attached.map((host) => hop(host)), " ")),
  ];
}

function describeHost(host) {
  mark([host, host.switch], [`a${host.index}`]);
  const neighbours = hosts.filter((other) => other !== host && other.switch === host.switch && other.port === host.port);
  const peers = (side) => reach.filter((entry) => entry[side] === host.index && entry[2] === "data").length;
  return [
    heading(host, level(host.level), host.quarantined && status("quarantined")),
    line(`${host.addresses.join(", ")}, on port ${host.port} of `, hop(host.switch), host.vlan !== null && ` in VLAN ${host.vlan}`),
    host.dhcp && line("It gets its IPv4 address by DHCP."),
    host.prefixes.length > 0 && line(`It also sends and receives for ${host.prefixes.join(", ")}.`),
    neighbours.length > 0 && line("It shares the port with ", between(neighbours.map((other) => hop(other)), " ")),
    line(`Sends data to ${count(peers(0), "host")}, and gets data from ${number(peers(1))}.`),
    line(soft(`Categories: ${host.categories || "none"}.`)),
  ];
}

function describeLink(link) {
  mark(link.ends, [link.id]);
  const capacity = link.capacity === null ? "; its capacity is unlimited" : ` of its ${rate(link.capacity)}`;
  return [
    heading(link, link.full && element("span", { class: "status no_capacity" }, "full")),
    line(`Carries ${count(flowsAt(link).length, "flow")}, for ${rate(link.load)}${capacity}.`),
  ];
}

function describeNothing() {
  mark([], []);
  return [line(soft("Pick a flow to see its path, or a switch, host or link to see its flows. Drag to pan, and scroll or pinch to zoom."))];
}

function pick(thing) {
  picked = thing;
  const describe = { f: describeFlow, s: describeSwitch, h: describeHost, l: describeLink }[thing?.kind] ?? describeNothing;
  byId("detail").replaceChildren(...describe(thing).filter(Boolean));
  byId("detail").scrollTop = 0;
  byId("close").hidden = !thing;
  markRow();
  if (thing?.kind !== "f") narrowTo(thing);
  // With the bare id, a browser would scroll the page to that element.
  history.replaceState(null, "", thing ? `#pick=${thing.id}` : location.href.split("#")[0]);
}

byId("close").onclick = () => pick();
