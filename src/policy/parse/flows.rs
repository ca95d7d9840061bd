//! `[[flows]]`, and the expansion of their globs.

use std::collections::HashMap;
use std::rc::Rc;

use super::lattice::Names;
use super::network::role;
use super::reader::{Fields, Reader, Span, Value};
use super::{MAX_FLOWS, node_name};
use crate::policy::{BackChannel, Categories, Category, FlowId, HostId, Id, Policy, Role, Rule, RuleId};

const FLOW_KEYS: &[&str] = &[
    "name",
    "subject",
    "object",
    "role",
    "demand",
    "only",
    "except",
    "back_channel",
    "declassify",
    "on_demand",
];

/// The hosts that one side of a rule selects, each once, with whether it was named outright.
type Side = Vec<(HostId, bool)>;

/// A rule that is ready to expand.
struct Pending {
    rule: RuleId,
    subjects: Side,
    objects: Side,
    role: Option<Role>,
    only: Categories,
    span: Span,
}

pub fn read(reader: &mut Reader, top: &Fields, names: &Names, policy: &mut Policy) {
    let Some(flows) = top.get("flows") else { return };
    let with_packets =
        policy.lattice.traffic.protocols().flat_map(|(_, bands)| bands).map(|band| band.category);
    let transport: Categories = with_packets.chain([Category::TCP, Category::UDP, Category::ICMP]).collect();
    let mut selector = Selector::new(policy);
    let (mut rules, mut pending, mut lines_by_name, mut count) = (Vec::new(), Vec::new(), HashMap::new(), 0);

    for value in reader.list(flows, "`[[flows]]` tables") {
        let Some(fields) = reader.fields(value, "a flow", FLOW_KEYS) else { continue };
        let [subjects, objects] = ["subject", "object"].map(|key| selector.side(reader, &fields, key));
        let pairs = subjects.len() * objects.len()
            - subjects.iter().filter(|(host, _)| holds(&objects, *host)).count();
        count += pairs;
        if count > MAX_FLOWS {
            let message =
                format!("the flows up to here expand to {count}, more than the limit of {MAX_FLOWS}");
            reader.error(fields.span, message).help("narrow the globs");
            return;
        }
        if pairs == 0 && !subjects.is_empty() && !objects.is_empty() {
            reader.error(fields.span.clone(), "the flow's subject and object are the same host");
        }
        let only = fields.get("only").map(|value| names.categories(reader, value));
        let rule = rule(reader, &fields, names, &transport, only.as_ref());
        if let (Some(name), Some(value)) = (&rule.name, fields.get("name"))
            && let Some(line) = lines_by_name.insert(name.clone(), reader.line(&value.span()))
        {
            reader
                .error(value.span(), format!("the flow name `{name}` is used twice"))
                .help(format!("it is also used on line {line}"));
        }
        let role = fields.get("role").and_then(|value| role(reader, value));
        pending.push(Pending {
            rule: RuleId::new(rules.len()),
            subjects,
            objects,
            role,
            only: only.unwrap_or_default(),
            span: fields.span,
        });
        rules.push(rule);
    }

    policy.rules = rules.into_iter().collect();
    pending.iter().for_each(|rule| expand(reader, policy, rule));
}

fn holds(side: &Side, host: HostId) -> bool {
    side.binary_search_by_key(&host, |&(host, _)| host).is_ok()
}

fn rule(
    reader: &mut Reader,
    fields: &Fields,
    names: &Names,
    transport: &Categories,
    only: Option<&Categories>,
) -> Rule {
    let name = fields.get("name").and_then(|value| {
        let name = node_name(reader.string(value)?).into_owned();
        reader.name(value.span(), &name);
        Some(name)
    });
    let mut excluded = only.map(|only| transport.without(only)).unwrap_or_default();
    for value in fields.get("except").map(Reader::one_or_many).unwrap_or_default() {
        match names.category(reader, value) {
            Some(category) if transport.contains(category) => excluded.insert(category),
            // Accepting it would suggest a restriction that is not there.
            Some(_) => reader.expected(value, "a category of protocols or ports").unwrap_or(()),
            None => {}
        }
    }
    let channels = BackChannel::ALL.map(|channel| (channel.name(), channel));
    let declassify = fields.get("declassify").and_then(|value| {
        let fields = reader.fields(value, "`declassify`", &["to", "reason"])?;
        if let Some(reason) = fields.require(reader, "reason")
            && reader.string(reason) == Some("")
        {
            reader.error(reason.span(), "`declassify` needs a reason that says what protects the flow");
        }
        fields.require(reader, "to").and_then(|value| names.level(reader, value))
    });
    Rule {
        name,
        demand: fields.get("demand").and_then(|value| reader.rate(value)).unwrap_or_default(),
        excluded,
        back_channel: fields
            .get("back_channel")
            .and_then(|value| reader.choice(value, "back channel", &channels))
            .unwrap_or_default(),
        declassify,
        on_demand: fields.flag(reader, "on_demand"),
        line: reader.line(&fields.span),
    }
}

fn expand(reader: &mut Reader, policy: &mut Policy, pending: &Pending) {
    let first = policy.flows.len();
    for &(subject, subject_named) in &pending.subjects {
        for &(object, object_named) in pending.objects.iter().filter(|&&(object, _)| object != subject) {
            let role = pending.role.unwrap_or(policy.hosts[object].role);
            if (subject_named && object_named)
                || role.permits(&policy.hosts[subject].label, &policy.hosts[object].label)
            {
                policy.add_flow(pending.rule, subject, object, role);
            } else {
                policy.refused_by_lattice += 1;
            }
        }
    }
    let flows = || (first..policy.flows.len()).map(|index| &policy.flows[FlowId::new(index)]);
    let none_has = |category| flows().all(|flow| !policy.flow_label(flow).categories.contains(category));
    let warning = if let Some(refusal) =
        flows().filter(|flow| flow.pair.is_none()).find_map(|flow| policy.refusal(flow))
    {
        format!("the flow is denied: {}", refusal.explain(policy))
    } else if flows().next().is_none() {
        "the lattice refuses every pair of this flow".to_owned()
    } else if none_has(Category::IP) {
        "the flow permits no packet, because its label lacks `IP`".to_owned()
    } else if let Some(category) = pending.only.iter().find(|&category| none_has(category)) {
        format!("`only` names `{}`, which the flow's label lacks", policy.lattice.category_name(category))
    } else {
        return;
    };
    reader.warning(pending.span.clone(), warning);
}

/// Turns names and globs into hosts.
struct Selector<'a> {
    policy: &'a Policy,
    /// Sorted, so that a glob is tried only on names that start as it does.
    by_name: Vec<(&'a str, HostId)>,
    globs: HashMap<String, Rc<[HostId]>>,
}

impl<'a> Selector<'a> {
    fn new(policy: &'a Policy) -> Self {
        let mut by_name: Vec<_> = policy.hosts.iter().map(|(id, host)| (host.name.as_str(), id)).collect();
        by_name.sort_unstable();
        Self { policy, by_name, globs: HashMap::new() }
    }

    fn side(&mut self, reader: &mut Reader, fields: &Fields, key: &str) -> Side {
        let Some(value) = fields.require(reader, key) else { return Side::new() };
        let items = Reader::one_or_many(value);
        if items.is_empty() {
            reader.error(value.span(), format!("`{key}` names no host"));
        }
        let mut side = Side::new();
        for item in items {
            let Some(text) = reader.string(item) else { continue };
            match self.policy.host_named(text) {
                Some(host) => side.push((host, true)),
                None => side.extend(self.glob(reader, item, text).iter().map(|&host| (host, false))),
            }
            if side.len() > 2 * self.by_name.len() {
                tidy(&mut side);
            }
        }
        tidy(&mut side);
        side
    }

    fn glob(&mut self, reader: &mut Reader, value: &Value, text: &str) -> Rc<[HostId]> {
        let text = node_name(text);
        let Some(wildcard) = text.find(['*', '?', '[']) else {
            if self.policy.switch_named(&text).is_some() {
                reader.error(value.span(), format!("`{text}` is a switch, and flows are between hosts"));
            } else {
                reader.unknown(value.span(), "host", &text, self.by_name.iter().map(|&(name, _)| name));
            }
            return Rc::default();
        };
        let pattern = match glob::Pattern::new(&text) {
            Ok(pattern) if text.len() <= 1000 => pattern,
            _ => return reader.expected(value, "a glob made of `*`, `?` and `[a-z]`").unwrap_or_default(),
        };
        let hosts = self.globs.entry(text.to_string()).or_insert_with(|| {
            let prefix = &text[..wildcard];
            let candidates = &self.by_name[self.by_name.partition_point(|&(name, _)| name < prefix)..];
            let candidates = candidates.iter().take_while(|(name, _)| name.starts_with(prefix));
            candidates.filter(|(name, _)| pattern.matches(name)).map(|&(_, host)| host).collect()
        });
        if hosts.is_empty() {
            reader.error(value.span(), format!("the glob `{text}` matches no host"));
        }
        hosts.clone()
    }
}

/// Sorts, and keeps each host once: as named, if it was both named and matched.
fn tidy(side: &mut Side) {
    side.sort_unstable_by_key(|&(host, named)| (host, !named));
    side.dedup_by_key(|&mut (host, _)| host);
}
