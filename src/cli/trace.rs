//! `mlsnet trace`

use std::io::{self, Write};
use std::net::IpAddr;

use miette::MietteDiagnostic;
use serde_json::{Map, Value};

use super::plan::Planner;
use super::source::Source;
use super::{Exit, Failure, Outcome, output, switches};
use crate::controller::status::Live;
use crate::packet::{MAX_PAYLOAD, Segment};
use crate::pipeline::Table;
use crate::plan;
use crate::policy::access::Packet;
use crate::policy::{Family, HostId, Line, Policy, nearest};
use crate::runtime::DesiredState;
use crate::verify::trace::{Flags, Request, Spec, Trace, TracedSwitch, Verdict, trace};

const HELP: &str = "\
A drop that the policy calls for is an answer, and exits 0. Exit 1 means that the tables disagree
with the policy.

Examples:
  mlsnet trace examples/corporate.toml dev1 git tcp:22
  mlsnet trace examples/corporate.toml dev1 news tcp:80 --payload 100
  mlsnet trace examples/paper.toml confidential secret icmp:8 --reply
  mlsnet trace examples/corporate.toml dev1 git tcp:22 --reply --unsolicited --flags ack
  mlsnet trace examples/office.toml reception 2001:db8:ffff::1 tcp:443";

/// Follow one packet through the tables, hop by hop, and say why it is dropped
#[derive(clap::Args)]
#[command(after_help = HELP)]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// The host that opens the conversation, by name or by any address that it owns
    from: String,
    /// The other host, or any address
    to: String,
    /// `tcp:PORT`, `udp:PORT`, `icmp:TYPE[:CODE]`, `icmpv6:TYPE[:CODE]`, `arp`, or another protocol by name or number
    packet: Spec,
    /// Use IPv6, where both hosts are given by name and have both families. `arp` then means neighbour discovery
    #[arg(short = '6', long)]
    ipv6: bool,
    /// The port of FROM [default: one in no category]
    #[arg(long, value_name = "PORT")]
    source_port: Option<u16>,
    /// TCP flags, such as `ack` or `fin,ack`
    #[arg(long, value_name = "FLAGS")]
    flags: Option<Flags>,
    /// Send the packet without the earlier ones of its conversation
    #[arg(long, visible_alias = "unasked")]
    unsolicited: bool,
    /// Bytes of payload. Without any, a TCP packet is part of the handshake. A large datagram goes in fragments
    #[arg(long, visible_alias = "size", value_name = "N", default_value_t = 0, value_parser = clap::value_parser!(u16).range(..=MAX_PAYLOAD as i64))]
    payload: u16,
    /// Trace the answer, from TO back to FROM
    #[arg(long)]
    reply: bool,
    /// Use the entries that the running switches hold, instead of freshly compiled ones
    #[arg(long)]
    live: bool,
    #[command(flatten)]
    planner: Planner,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

fn host(policy: &Policy, name: &str) -> Result<HostId, Failure> {
    policy.host_named(name).or_else(|| policy.host_with(name.parse().ok()?)).ok_or_else(|| {
        let mut error = MietteDiagnostic::new(format!("{} has no host `{name}`", policy.file));
        error.help = match nearest(name, policy.hosts.values().map(|host| host.name.as_str())) {
            _ if policy.switch_named(name).is_some() => {
                Some("that is a switch; packets go from host to host".to_owned())
            }
            near => near.map(|near| format!("did you mean `{near}`?")),
        };
        Failure::new(Exit::BadInput, error)
    })
}

/// The address, if that is what was written and no host has it for a name.
fn literal(policy: &Policy, name: &str) -> Option<IpAddr> {
    name.parse().ok().filter(|_| policy.host_named(name).is_none())
}

/// The family of an address that was written out, or else the first that the two hosts share.
fn family(policy: &Policy, ends: [&str; 2], wants_ipv6: bool) -> Family {
    let [from, to] = ends.map(|name| policy.host_named(name).map(|host| &policy.hosts[host]));
    let written = ends.into_iter().find_map(|name| literal(policy, name)).map(Family::of);
    let shared = from.zip(to).and_then(|(from, to)| from.families_with(to).next());
    wants_ipv6.then_some(Family::V6).or(written).or(shared).unwrap_or(Family::V4)
}

fn address(policy: &Policy, name: &str, family: Family) -> Result<IpAddr, Failure> {
    let refuse = |what| Failure::message(Exit::BadInput, format!("`{name}` {what} {family} address"));
    match literal(policy, name) {
        Some(ip) if Family::of(ip) == family => Ok(ip),
        Some(_) => Err(refuse("is not an")),
        None => policy.hosts[host(policy, name)?].ip_in(family).ok_or_else(|| refuse("has no")),
    }
}

fn source(policy: &Policy, name: &str, family: Family, packet: Spec) -> Result<IpAddr, Failure> {
    let asker = policy.host_named(name).filter(|_| packet == Spec::Arp);
    asker
        .and_then(|host| policy.hosts[host].solicits_from(family))
        .map_or_else(|| address(policy, name, family), Ok)
}

pub fn run(args: &Args) -> Outcome {
    if args.packet == Spec::Arp && (args.reply || args.payload > 0) {
        let message = "`arp` takes neither `--reply` nor `--payload`: the first switch answers it";
        return Err(Failure::message(Exit::BadInput, message));
    }
    if args.flags.is_some() && !matches!(args.packet, Spec::Tcp(_)) {
        return Err(Failure::message(Exit::BadInput, "only `tcp` takes `--flags`"));
    }
    if args.source_port.is_some() && !matches!(args.packet, Spec::Tcp(_) | Spec::Udp(_)) {
        return Err(Failure::message(Exit::BadInput, "only `tcp` and `udp` take `--source-port`"));
    }
    let policy = &args.source.load()?;
    let mut packet = args.packet.packet(&policy.lattice, args.source_port, args.payload > 0, args.reply);
    if let Some(Flags(flags)) = args.flags {
        let opens = flags & (Segment::SYN | Segment::ACK) == Segment::SYN;
        packet = packet.map(|packet| packet.with_flags(opens, args.payload > 0));
    }
    let (from, to) = if args.reply { (&args.to, &args.from) } else { (&args.from, &args.to) };
    let family = family(policy, [from, to], args.ipv6 || matches!(args.packet, Spec::Icmpv6(..)));
    if let Some(Packet::Icmp { kind, .. }) = packet.filter(|packet| packet.in_family(family).is_none()) {
        return Err(Failure::message(
            Exit::BadInput,
            format!("ICMP type {kind} is for IPv4; in IPv6, write `icmpv6:TYPE`"),
        ));
    }
    let question = Request {
        from: host(policy, from)?,
        source: source(policy, from, family, args.packet)?,
        to: address(policy, to, family)?,
        packet: packet.map(|packet| packet.in_family(family).unwrap_or(packet)),
        flags: args.flags,
        is_reply: args.reply,
        is_unsolicited: args.unsolicited,
        payload: args.payload.into(),
    };
    let trace = if args.live {
        let options = args.planner.options(policy)?;
        let Live { program, entries, unread } = switches::read_live(policy, options.clone())?;
        if let Some(error) = unread.into_iter().next() {
            return Err(error.into());
        }
        trace(policy, &program, &entries, &|| plan::plan(policy, &options), &question)?
    } else {
        let desired = DesiredState::new(policy, args.planner.plan(policy)?)?;
        trace(policy, &desired.program, &desired.entries, &|| desired.plan.clone(), &question)?
    };
    if args.json { output::json(&trace) } else { output::with(|out| print(out, &policy.file, &trace)) }?;
    Ok(Exit::finding_if(!trace.agrees_with_policy))
}

fn print(out: &mut dyn Write, file: &str, trace: &Trace) -> io::Result<()> {
    let cite = |included: &Option<String>, line: Option<Line>| {
        let file = included.as_deref().unwrap_or(file);
        line.map(|line| format!(" ({file}:{})", line.number)).unwrap_or_default()
    };
    for earlier in &trace.conversation {
        let fate = if earlier.verdict == Verdict::Delivered { "delivered" } else { "dropped" };
        writeln!(out, "{} has sent {}, which was {fate}", earlier.from, earlier.packet)?;
    }
    writeln!(out, "{} sends {}\n", trace.from, trace.packet)?;
    trace.hops.iter().try_for_each(|hop| print_hop(out, hop))?;
    match (trace.verdict, &trace.answer) {
        (Verdict::Delivered, Some(mac)) => writeln!(out, "answered: {} is told {mac}", trace.at)?,
        (Verdict::Delivered, None) => writeln!(out, "delivered to {}", trace.at)?,
        (Verdict::Dropped, _) => {
            writeln!(
                out,
                "dropped at {}: {}{}",
                trace.at,
                trace.reason.as_deref().unwrap_or_default(),
                cite(&trace.file, trace.line)
            )?;
        }
    }
    trace
        .notes
        .iter()
        .try_for_each(|note| writeln!(out, "note: {}{}", note.text, cite(&note.file, note.line)))
}

fn print_hop(out: &mut dyn Write, hop: &TracedSwitch) -> io::Result<()> {
    let way_out = hop.out_port.map(|port| format!(", out port {port}")).unwrap_or_default();
    let label = hop
        .label
        .as_ref()
        .map(|label| format!(", label {} {}", plain(&label.level), plain(&label.categories)));
    writeln!(out, "{}: in port {}{way_out}{}", hop.switch, hop.in_port, label.unwrap_or_default())?;
    // The `report` table only decides whether a drop is punted, so it is not shown.
    let tables = || hop.tables.iter().filter(|lookup| lookup.table != Table::Report.short_name());
    let width = tables().map(|lookup| lookup.table.len()).max().unwrap_or(0);
    for lookup in tables() {
        match &lookup.action {
            Some(action) => {
                writeln!(out, "  {:width$}  hit   {action}({})", lookup.table, members(&lookup.params))?
            }
            None => writeln!(out, "  {:width$}  miss  {}", lookup.table, members(&lookup.key))?,
        }
    }
    writeln!(out)
}

/// Formats a key or an action's parameters. Hashes mean nothing to a reader, so only the JSON has them.
fn members(members: &Map<String, Value>) -> String {
    let telling =
        members.iter().filter(|(_, value)| !value.as_str().is_some_and(|text| text.starts_with("0x")));
    telling.map(|(name, value)| format!("{name}={}", plain(value))).collect::<Vec<_>>().join(", ")
}

fn plain(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(items) => format!("[{}]", items.iter().map(plain).collect::<Vec<_>>().join(", ")),
        other => other.to_string(),
    }
}
