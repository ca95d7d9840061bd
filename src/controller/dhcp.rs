//! A DHCP server that keeps no leases: it tells each host what the policy says of that host, and no more.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr};
use std::time::{Duration, Instant};

use dhcproto::Encodable;
use dhcproto::v4::{DhcpOption, HType, Message, MessageType, Opcode, OptionCode, borrowed};
use etherparse::{SlicedPacket, TransportSlice};

use super::audit::{Denied, Event};
use super::denials;
use super::packet_in::Punt;
use crate::packet::{self, Addresses};
use crate::policy::{Family, Host, Policy};

/// A client renews after half of this, so a changed address reaches it within five minutes.
const LEASE: Duration = Duration::from_secs(600);
/// How long after a lease is logged the same host's next one is not.
const QUIET: Duration = Duration::from_secs(60);
/// Some clients ignore a message that is shorter than BOOTP's.
const SHORTEST_MESSAGE: usize = 300;

#[derive(Default)]
pub struct DhcpServer {
    /// The lease that was last logged for each host, and when.
    logged: HashMap<String, (Ipv4Addr, Instant)>,
}

#[derive(Default)]
pub struct Response {
    /// The answer, addressed as if the host had sent it. The switch turns it back.
    pub frame: Option<Vec<u8>>,
    /// How the request is counted in the metrics.
    pub outcome: &'static str,
    pub event: Option<Event>,
}

/// The parts of a client's message that decide the answer.
struct Request<'a> {
    kind: MessageType,
    message: borrowed::Message<'a>,
    server: Option<Ipv4Addr>,
    /// The address that it asks for, or already has.
    wanted: Option<Ipv4Addr>,
    client_id: Option<Vec<u8>>,
}

impl<'a> Request<'a> {
    fn read(frame: &'a [u8]) -> Option<Self> {
        let TransportSlice::Udp(udp) = SlicedPacket::from_ethernet(frame).ok()?.transport? else {
            return None;
        };
        let message = borrowed::Message::new(udp.payload()).ok()?;
        let option =
            |code| message.opts().find(|option| option.code() == code).map(|option| option.data().to_vec());
        let address = |code| match option(code) {
            Some(data) => <[u8; 4]>::try_from(data).ok().map(|octets| Some(Ipv4Addr::from(octets))),
            None => Some(None),
        };
        let [kind] = option(OptionCode::MessageType)?[..] else { return None };
        let (server, requested) =
            (address(OptionCode::ServerIdentifier)?, address(OptionCode::RequestedIpAddress)?);
        let wanted = requested.or(Some(message.ciaddr()).filter(|ip| !ip.is_unspecified()));
        let client_id = option(OptionCode::ClientIdentifier).filter(|id| id.len() <= u8::MAX.into());
        let is_request =
            message.opcode() == Opcode::BootRequest && message.htype() == HType::Eth && message.hlen() == 6;
        is_request.then(|| Self { kind: kind.into(), message, server, wanted, client_id })
    }
}

impl DhcpServer {
    pub fn respond(&mut self, policy: &Policy, punt: &Punt) -> Response {
        let refuse = |outcome, reason: &str| {
            let denied = denials::explain(policy, None, punt);
            let denied =
                Denied { to: None, to_address: None, rule: outcome, reason: reason.to_owned(), ..denied };
            Response { frame: None, outcome, event: Some(Event::Denied(denied)) }
        };
        // The policy may have changed since the switch passed the request on.
        let host = denials::sender(policy, punt)
            .filter(|&host| !policy.is_cut_off(host))
            .map(|host| &policy.hosts[host]);
        let host = host.filter(|host| {
            host.vlan == packet::vlan_of(&punt.frame) && punt.frame.get(6..12) == Some(&host.mac.0)
        });
        let Some((host, (server, lease))) =
            host.and_then(|host| Some((host, host.dhcp_server().zip(host.ipv4())?)))
        else {
            return refuse("dhcp_refused", "the policy gives this host no lease");
        };
        let Some(request) = Request::read(&punt.frame) else {
            return refuse("dhcp_malformed", "the DHCP request is malformed");
        };
        if request.message.chaddr() != host.mac.0 || !request.message.giaddr().is_unspecified() {
            return refuse("dhcp_refused", "the DHCP request is on behalf of another host");
        }
        let (kind, outcome) = match request.kind {
            MessageType::Discover => (MessageType::Offer, "offer"),
            MessageType::Request if request.server.is_some_and(|chosen| chosen != server) => {
                return Response { outcome: "ignored", ..Response::default() };
            }
            MessageType::Request if request.wanted != Some(lease.addr()) => (MessageType::Nak, "nak"),
            MessageType::Request | MessageType::Inform => (MessageType::Ack, "ack"),
            MessageType::Decline | MessageType::Release => {
                return Response { outcome: "ignored", ..Response::default() };
            }
            _ => return refuse("dhcp_malformed", "the DHCP message is not one that a client sends"),
        };
        let is_lease = (request.kind, kind) == (MessageType::Request, MessageType::Ack);
        let event = (is_lease && self.is_news(host, lease.addr()))
            .then(|| Event::Leased { host: host.name.clone(), ip: lease.addr() });
        Response { frame: answer(host, &request, kind), outcome, event }
    }

    fn is_news(&mut self, host: &Host, ip: Ipv4Addr) -> bool {
        let is_news =
            self.logged.get(&host.name).is_none_or(|&(logged, time)| logged != ip || time.elapsed() > QUIET);
        self.logged.extend(is_news.then(|| (host.name.clone(), (ip, Instant::now()))));
        is_news
    }
}

fn answer(host: &Host, request: &Request, kind: MessageType) -> Option<Vec<u8>> {
    const NONE: Ipv4Addr = Ipv4Addr::UNSPECIFIED;
    let ((server, lease), asked) = (host.dhcp_server().zip(host.ipv4())?, &request.message);
    let gives_address = kind != MessageType::Nak && request.kind != MessageType::Inform;
    let known = if kind == MessageType::Ack { asked.ciaddr() } else { NONE };
    let yours = if gives_address { lease.addr() } else { NONE };
    let mut message = Message::new_with_id(asked.xid(), known, yours, NONE, NONE, &host.mac.0);
    message.set_opcode(Opcode::BootReply).set_flags(asked.flags());

    let mut options = vec![DhcpOption::MessageType(kind), DhcpOption::ServerIdentifier(server)];
    options.extend(request.client_id.clone().map(DhcpOption::ClientIdentifier));
    options.extend(gives_address.then_some(DhcpOption::AddressLeaseTime(LEASE.as_secs() as u32)));
    if kind != MessageType::Nak {
        options.push(DhcpOption::SubnetMask(lease.netmask()));
        if let Some(IpAddr::V4(gateway)) = host.gateway(Family::V4) {
            options.push(DhcpOption::Router(vec![gateway]));
        }
        if !host.dns.is_empty() {
            options.push(DhcpOption::DomainNameServer(host.dns.clone()));
        }
        options.push(DhcpOption::InterfaceMtu(host.mtu));
    }
    options.into_iter().for_each(|option| _ = message.opts_mut().insert(option));
    let mut payload = message.to_vec().ok()?;
    payload.resize(payload.len().max(SHORTEST_MESSAGE), 0);

    // Even a broadcast goes to the host's own MAC, so that others on a shared port are not sent it.
    let is_broadcast = kind == MessageType::Nak || asked.flags().broadcast();
    // A client that has an address is answered there (RFC 2131, 4.1).
    let dst_ip = if !known.is_unspecified() {
        known
    } else if is_broadcast {
        Ipv4Addr::BROADCAST
    } else {
        lease.addr()
    };
    let addresses =
        Addresses { src_mac: host.mac, dst_mac: host.mac, src_ip: server.into(), dst_ip: dst_ip.into() };
    Some(packet::tagged(addresses.udp(67, 68, &payload), host.vlan))
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::pipeline::Reason;

    #[test]
    fn no_mutated_request_panics_or_gets_another_address() {
        let policy = Policy::parse(include_str!("../../examples/office.toml")).unwrap();
        let host = &policy.hosts[policy.host_named("laptop1").unwrap()];
        let options = [53, 1, 3, 50, 4, 10, 0, 0, 21, 61, 3, 1, 2, 3, 81, 3, 0, 0, 0, 52, 1, 3, 255];
        let genuine =
            [&[1, 1, 6, 0][..], &[0; 24], &host.mac.0, &[0; 202], &[99, 130, 83, 99], &options].concat();
        let (mut random, mut server) = (rand_chacha::ChaCha8Rng::seed_from_u64(1), DhcpServer::default());
        let mut outcomes = std::collections::BTreeSet::new();
        for _ in 0..20_000 {
            let mut message = genuine.clone();
            for _ in 0..random.random_range(1..4) {
                let at = if random.random() {
                    random.random_range(0..40)
                } else {
                    random.random_range(236..genuine.len())
                };
                message[at] = if random.random() { random.random() } else { random.random_range(0..9) };
            }
            message.truncate(random.random_range(0..8 * genuine.len()));
            let frame = Addresses::between(host, host).udp(68, 67, &message);
            let punt = Punt {
                switch: "front".into(),
                port: host.at.port,
                reason: Reason::Dhcp,
                frame,
                _place: None,
            };
            let response = server.respond(&policy, &punt);
            assert!(
                response.frame.is_none_or(|frame| matches!(frame[58..62], [0, 0, 0, 0] | [10, 0, 0, 21]))
            );
            outcomes.insert(response.outcome);
        }
        assert_eq!(outcomes.len(), 6, "{outcomes:?}");
    }
}
