//! What every switch does with labelled packets, when its neighbours or its own entries are wrong.

use mlsnet::unstable::pipeline::tables::{clearance, deliver, forward};
use mlsnet::unstable::pipeline::wire::LabelHeader;
use mlsnet::unstable::pipeline::{ActionRecord, ProgramParameters, Reason, RouteHash, Table};
use mlsnet::unstable::policy::access::Packet;
use mlsnet::unstable::policy::{Category, Level, Port, SwitchPort};
use mlsnet::unstable::testbed::Journey;

use crate::rig::{self, CORPORATE, DATAGRAM, Kind, PAPER, PING, Rig, edited, segment, syn};
use crate::support::Suite;

const WIDTH: usize = ProgramParameters::STOCK_WIDTH;

pub fn add(suite: &mut Suite) {
    rig::tests_in_both_families!(
        suite,
        &[],
        [
            a_secret_flow_takes_the_long_way_under_its_label,
            a_low_switch_cannot_send_in_a_high_label,
            a_low_switch_cannot_speak_for_a_high_pair_under_a_low_label,
            a_route_bent_to_a_low_neighbour_stops_before_it_leaves,
            a_route_bent_to_a_neighbour_without_the_category_stops_too,
            a_delivery_bent_to_another_host_stops_too,
            a_switch_refuses_what_it_is_not_cleared_for_itself,
            transit_holds_the_packet_against_its_label,
            the_last_hop_applies_the_rules_again,
            a_loop_ends,
            an_unlabelled_packet_after_a_labelled_one_inherits_nothing,
            a_waiver_covers_its_own_route_alone,
            a_waiver_excuses_no_category,
            declassify_lowers_the_path_and_not_the_access,
        ]
    );
}

/// A packet that is on its way, as it enters a switch.
struct Caught {
    at: SwitchPort,
    header: LabelHeader,
    plain: Vec<u8>,
}

impl Caught {
    fn at(rig: &Rig, switch: &str, from: &str, to: &str, packet: Packet) -> Self {
        let Journey { hops, exits } = rig.send(from, to, packet);
        assert_eq!(exits.len(), 1);
        let (at, frame) = hops.into_iter().find(|(at, _)| at.switch == rig.switch(switch)).unwrap();
        Self { at, header: LabelHeader::of_frame(&frame, WIDTH).unwrap(), plain: rig.frame(from, to, packet) }
    }

    fn frame(&self) -> Vec<u8> {
        self.with(|_| {})
    }

    fn with(&self, change: impl FnOnce(&mut LabelHeader)) -> Vec<u8> {
        let mut header = self.header.clone();
        change(&mut header);
        header.onto(&self.plain, WIDTH)
    }
}

/// Points all routes of a switch at one port.
fn bend(rig: &Rig, switch: &str, port: u16) {
    for (key, old) in Table::Forward.rows::<forward::Match, forward::PassOn>(&rig.entries(switch)) {
        rig.tamper(
            switch,
            Table::Forward.key(&key),
            Some(forward::PassOn { port: Port(port), ..old }.action()),
        );
    }
}

fn a_secret_flow_takes_the_long_way_under_its_label(kind: Kind) {
    let rig = Rig::loaded(kind, PAPER);
    let journey = rig.send("secret", "archive", DATAGRAM);
    assert_eq!(rig.route(&journey), ["s3", "s4", "s5"]);
    for (_, frame) in &journey.hops {
        assert_eq!(frame[12..14], [0x88, 0xb5]);
        assert_eq!(LabelHeader::of_frame(frame, WIDTH).unwrap().label, rig.host("secret").label);
    }
    assert_eq!(rig.route(&rig.send("archive", "secret", DATAGRAM)), ["s4", "s3", "s2"]);
}

fn a_low_switch_cannot_send_in_a_high_label(kind: Kind) {
    let rig = Rig::loaded(kind, PAPER);
    let caught = Caught::at(&rig, "s5", "secret", "archive", PING);
    rig.assert_drops(rig.port("s5:3"), caught.frame(), "s5", Reason::SourceClearance);
    rig.assert_drops(
        caught.at,
        caught.with(|header| header.label.level = Level(3)),
        "s5",
        Reason::SourceClearance,
    );
    rig.assert_drops(caught.at, caught.with(|header| header.lattice.0 ^= 1), "s5", Reason::SourceClearance);
}

fn a_low_switch_cannot_speak_for_a_high_pair_under_a_low_label(kind: Kind) {
    let rig = Rig::loaded(kind, PAPER);
    let caught = Caught::at(&rig, "s5", "secret", "archive", PING);
    let drops = |at, frame| rig.assert_drops(at, frame, "s5", Reason::UnknownPair);
    drops(rig.port("s5:3"), caught.with(|header| header.label.level = Level(0)));
    drops(caught.at, caught.with(|header| header.pair.0 ^= 1));
    drops(
        caught.at,
        caught.with(|header| header.label.categories = [Category::IP, Category::ICMP].into_iter().collect()),
    );
    drops(caught.at, caught.header.onto(&rig.frame("analyst", "archive", PING), WIDTH));
    drops(caught.at, caught.header.onto(&rig.frame("secret", "confidential", PING), WIDTH));
}

fn a_route_bent_to_a_low_neighbour_stops_before_it_leaves(kind: Kind) {
    let rig = Rig::loaded(kind, PAPER);
    // The Public switch, a Confidential host, the sender itself, nothing, and the controller.
    for port in [3, 2, 1, 9, Port::CPU.0] {
        bend(&rig, "s2", port);
        rig.assert_refuses("secret", rig.frame("secret", "archive", PING), Reason::NextClearance);
    }
}

fn a_route_bent_to_a_neighbour_without_the_category_stops_too(kind: Kind) {
    let rig = Rig::loaded(kind, CORPORATE);
    assert!(rig.delivers("accountant", "ledger", PING));
    bend(&rig, "floor2", 3);
    rig.assert_refuses("accountant", rig.frame("accountant", "ledger", PING), Reason::NextClearance);
}

fn a_delivery_bent_to_another_host_stops_too(kind: Kind) {
    let rig = Rig::loaded(kind, CORPORATE);
    let (ledger, entries) = (rig.host("ledger"), rig.entries("servers"));
    let (key, old) = Table::Deliver
        .rows::<deliver::Match, deliver::HandOver>(&entries)
        .find(|(key, _)| key.dst_host == ledger.uid)
        .unwrap();
    let drops = || {
        rig.assert_drops(
            rig.host("accountant").at,
            rig.frame("accountant", "ledger", PING),
            "servers",
            Reason::NextClearance,
        )
    };
    // To a Secret host without Finance, and out of a link without a label.
    for port in [rig.host("logs").at.port, Port(4)] {
        rig.tamper(
            "servers",
            Table::Deliver.key(&key),
            Some(deliver::HandOver { port, ..old.clone() }.action()),
        );
        drops();
    }
    // To the right host, which has lost the category.
    rig.tamper("servers", Table::Deliver.key(&key), Some(old.action()));
    let host = clearance::Match { lattice: key.lattice, port: ledger.at.port, vlan: None, host: ledger.uid };
    rig.tamper(
        "servers",
        Table::NextClearance.key(&host),
        Some(clearance::Cleared::from(rig.host("git").label.clone()).action()),
    );
    drops();
}

fn a_switch_refuses_what_it_is_not_cleared_for_itself(kind: Kind) {
    let rig = Rig::loaded(kind, PAPER);
    let (key, old) =
        Table::OwnClearance.rows::<clearance::Match, clearance::Cleared>(&rig.entries("s4")).next().unwrap();
    rig.tamper(
        "s4",
        Table::OwnClearance.key(&key),
        Some(clearance::Cleared { level: Level(1), ..old }.action()),
    );
    rig.assert_drops(rig.host("secret").at, rig.frame("secret", "archive", PING), "s4", Reason::OwnClearance);
    assert!(rig.delivers("analyst", "confidential", PING));
}

fn transit_holds_the_packet_against_its_label(kind: Kind) {
    let rig = Rig::loaded(kind, CORPORATE);
    let caught = Caught::at(&rig, "core", "accountant", "ledger", syn(80));
    let drops = |frame, reason| rig.assert_drops(caught.at, frame, "core", reason);
    for packet in [syn(22), segment(22, 80, true), segment(40_000, 40_001, true), DATAGRAM] {
        drops(caught.header.onto(&rig.frame("accountant", "ledger", packet), WIDTH), Reason::NotInLabel);
    }
    let without_ip = caught.header.label.categories.without(&[Category::IP].into_iter().collect());
    drops(caught.with(|header| header.label.categories = without_ip), Reason::NotInLabel);
    drops(caught.with(|header| header.route = RouteHash(7)), Reason::NoRoute);
}

fn the_last_hop_applies_the_rules_again(kind: Kind) {
    let rig = Rig::loaded(kind, PAPER);
    let caught = Caught::at(&rig, "s5", "secret", "confidential", segment(80, 40_000, false));
    let write_down = rig.frame("secret", "confidential", segment(80, 40_000, true));
    rig.assert_drops(caught.at, caught.header.onto(&write_down, WIDTH), "s5", Reason::NotPermitted);
    let padded = rig.inject(caught.at, [&caught.frame(), rig::PAYLOAD].concat());
    assert_eq!(padded.exits, [(rig.host("confidential").at, caught.plain)]);
}

fn a_loop_ends(kind: Kind) {
    let rig = Rig::loaded(kind, PAPER);
    let Caught { header: LabelHeader { route, .. }, .. } = Caught::at(&rig, "s3", "secret", "archive", PING);
    for (switch, port) in [("s3", 2), ("s4", 1)] {
        rig.tamper(
            switch,
            Table::Forward.key(&forward::Match { route }),
            Some(forward::PassOn { port: Port(port), route }.action()),
        );
    }
    let journey =
        rig.assert_drops(rig.host("secret").at, rig.frame("secret", "archive", PING), "s3", Reason::Loop);
    assert_eq!(rig.route(&journey), ["s3", "s4", "s3"]);
}

fn an_unlabelled_packet_after_a_labelled_one_inherits_nothing(kind: Kind) {
    let rig = Rig::loaded(kind, PAPER);
    let caught = Caught::at(&rig, "s5", "secret", "archive", PING);
    let cut_short = caught.frame()[..14 + LabelHeader::size(WIDTH)].to_vec();
    let strays = [
        (caught.at, caught.plain.clone()),
        (caught.at, cut_short),
        (rig.host("confidential").at, rig.frame("confidential", "archive", PING)),
    ];
    let frames =
        strays.iter().cycle().take(90).flat_map(|stray| [(caught.at, caught.frame()), stray.clone()]);
    let journeys = rig.runtime.block_on(rig.testbed.send(frames)).unwrap();
    assert!(journeys.chunks(2).all(|two| two[0].exits.len() == 1 && two[1] == Journey::default()));
    let drops: Vec<_> =
        rig.drops().into_iter().map(|((_, reason), traffic)| (reason, traffic.packets)).collect();
    assert_eq!(drops, [(Reason::Malformed, 30), (Reason::Unlabelled, 30), (Reason::NoFlow, 30)]);
}

/// Two Secret pairs. The secure link has room for one, so the other is waived through `low`.
const CROWDED: &str = r#"
version = 1
routing = { conflicts = "minimize" }
links = [
  { between = ["west:3", "east:3"], capacity = "10Mbps" },
  { between = ["west:4", "low:1"] },
  { between = ["low:2", "east:4"] },
  { between = ["west:5", "spur:1"] },
]
flows = [
  { subject = "a1", object = "a2", demand = "10Mbps" },
  { subject = "b1", object = "b2", demand = "20Mbps" },
]
[switches]
west = { level = "Secret" }
low = { level = "Public", categories = ["IP", "TCP", "ICMP"] }
east = { level = "Secret" }
spur = { level = "Public" }
[hosts]
a1 = { at = "west:1", ip = "10.0.0.1/24", level = "Secret", categories = ["IP", "ICMP"] }
a2 = { at = "east:1", ip = "10.0.0.2/24", level = "Secret", categories = ["IP", "ICMP"] }
b1 = { at = "west:2", ip = "10.0.0.3/24", level = "Secret", categories = ["IP", "ICMP"] }
b2 = { at = "east:2", ip = "10.0.0.4/24", level = "Secret", categories = ["IP", "ICMP"] }
"#;

fn a_waiver_covers_its_own_route_alone(kind: Kind) {
    let rig = Rig::loaded(kind, CROWDED);
    assert!(rig.delivers("b1", "b2", PING) && rig.delivers("b2", "b1", Packet::Icmp { kind: 0, code: 0 }));
    assert_eq!(rig.route(&rig.send("b1", "b2", PING)), ["low", "east"]);
    let (waived, other) =
        (Caught::at(&rig, "low", "b1", "b2", PING), Caught::at(&rig, "east", "a1", "a2", PING));

    // The other pair, of the same level, is stopped at the low switch, after it, and before it.
    rig.assert_drops(
        waived.at,
        other.with(|header| header.route = waived.header.route),
        "low",
        Reason::OwnClearance,
    );
    rig.assert_drops(rig.port("east:4"), other.frame(), "east", Reason::SourceClearance);
    let borrowed = other.with(|header| header.waiver = waived.header.waiver);
    rig.assert_drops(rig.port("east:4"), borrowed, "east", Reason::UnknownPair);
    rig.assert_drops(
        waived.at,
        waived.with(|header| header.label.level = Level(3)),
        "low",
        Reason::SourceClearance,
    );

    // Nor does the waived pair's own waiver excuse any other switch, or any other port.
    let (key, old) = Table::OwnClearance
        .rows::<clearance::Match, clearance::Cleared>(&rig.entries("east"))
        .next()
        .unwrap();
    rig.tamper(
        "east",
        Table::OwnClearance.key(&key),
        Some(clearance::Cleared { level: Level(0), ..old }.action()),
    );
    rig.assert_drops(waived.at, waived.frame(), "east", Reason::OwnClearance);
    bend(&rig, "west", 5);
    rig.assert_refuses("b1", rig.frame("b1", "b2", PING), Reason::NextClearance);
    bend(&rig, "west", 4);
    rig.assert_refuses("a1", rig.frame("a1", "a2", PING), Reason::NextClearance);
}

fn a_waiver_excuses_no_category(kind: Kind) {
    let rig = Rig::loaded(kind, CROWDED);
    let waived = Caught::at(&rig, "low", "b1", "b2", PING);
    rig.assert_drops(
        waived.at,
        waived.with(|header| header.label.categories.insert(Category::UDP)),
        "low",
        Reason::OwnClearance,
    );
}

fn declassify_lowers_the_path_and_not_the_access(kind: Kind) {
    let declassified = "role = \"receiver\"\ndeclassify = { to = \"Public\", reason = \"TLS\" }";
    let rig = Rig::loaded(kind, &edited(PAPER, "role = \"receiver\"", declassified));
    assert_eq!(rig.route(&rig.send("confidential", "secret", DATAGRAM)), ["s1", "s2"]);
    assert!(
        rig.delivers("confidential", "secret", DATAGRAM) && !rig.delivers("secret", "confidential", DATAGRAM)
    );
    assert_eq!(rig.route(&rig.send("confidential", "analyst", DATAGRAM)), ["s4", "s3", "s2"]);
}
