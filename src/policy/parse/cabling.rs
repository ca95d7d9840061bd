//! `[[links]]` and a host's `at`: what is plugged into each port.

use super::claims::Claims;
use super::reader::Reader;
use super::value::Value;
use crate::policy::{Id, Link, LinkId, Peer, Policy, Port, SwitchPort, keys};

/// The ports that have been taken so far.
pub struct Cabling(Claims<SwitchPort>);

impl Cabling {
    pub fn new() -> Self {
        Self(Claims::new())
    }

    /// Reads `switch:port`, and gives that port to `peer`. Only hosts may share a port.
    pub fn plug(
        &mut self,
        reader: &mut Reader,
        policy: &mut Policy,
        value: &Value,
        peer: Peer,
    ) -> Option<SwitchPort> {
        let text = reader.string(value)?;
        let Some((name, port)) = text.rsplit_once(':') else {
            let help = match text.rsplit_once("-p").filter(|(_, port)| port.parse::<u16>().is_ok()) {
                Some((switch, port)) => format!("write `{switch}:{port}`"),
                None => format!("write `{text}:PORT`; a guess about cabling could leak"),
            };
            reader.error(value.span(), format!("`{text}` names no port")).help(help);
            return None;
        };
        let Some(switch) = policy.switch_named(name) else {
            if policy.host_named(name).is_some() {
                reader
                    .error(value.span(), format!("`{}` is a host, not a switch", name.trim()))
                    .help("a host needs no link: its `at` plugs it in");
                return None;
            }
            let known = policy.switches.values().map(|switch| switch.name.as_str());
            reader.unknown(value.span(), "switch", name.trim(), known);
            return None;
        };
        let Some(port) =
            port.trim().parse().ok().map(Port).filter(|port| (Port(1)..=Port::LAST).contains(port))
        else {
            let help = format!("data ports are 1 to {}; {} is the CPU port", Port::LAST, Port::CPU);
            reader.error(value.span(), format!("`{}` is not a data port", port.trim())).help(help);
            return None;
        };
        let at = SwitchPort { switch, port };
        let earlier = policy.switches[switch].ports.insert(port, peer);
        if (earlier, peer) != (Some(Peer::Hosts), Peer::Hosts) {
            self.0.claim(reader, at, value.span(), || format!("port `{}`", policy.port_name(at)));
        }
        Some(at)
    }

    pub fn link(&mut self, reader: &mut Reader, policy: &mut Policy, value: &Value) -> Option<LinkId> {
        let fields = reader.fields(value, "a link", &keys::LINK)?;
        let is_limited = |value: &&Value| {
            !value.as_str().is_some_and(|text| text.trim().eq_ignore_ascii_case("unlimited"))
        };
        let capacity = fields.get("capacity").filter(is_limited).and_then(|value| reader.rate(value));
        let between = fields.require(reader, "between")?;
        let mut ends = between.items().fuse();
        let [Some(a), Some(b), None] = [(); 3].map(|()| ends.next()) else {
            return reader.expected(between, r#"two ends such as `["s1:2", "s2:2"]`"#);
        };
        let peer = Peer::Link(LinkId::new(policy.links.len()));
        let (a, b) = self.plug(reader, policy, &a, peer).zip(self.plug(reader, policy, &b, peer))?;
        if a.switch == b.switch {
            reader.error(
                between.span(),
                format!("the link joins `{}` to itself", policy.switches[a.switch].name),
            );
        }
        let line = reader.line(&between.span());
        Some(policy.links.push(Link { ends: [a, b], capacity, line }))
    }
}
