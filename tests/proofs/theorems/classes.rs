//! The three properties by which the packets that `verify` sends stand for all others.
//! Like `verify`, they are about a switch that remembers nothing.

use mlsnet::unstable::pipeline::Reason;

use crate::bits::{Bits, all};
use crate::claim::Claim;
use crate::encoding::{Input, Run, Switch};

super::theorems! {
    Plain a_clearance_passes_every_lower_label {
        needs_state: false,
        assumes: [],
        fault: ["label.level > level && !is_waived", "label.level != level && !is_waived"],
    }
    Plain no_other_field_decides {
        needs_state: false,
        assumes: [],
        fault: ["} else if (meta.src_host != meta.from.host) {", "} else if (meta.src_host != meta.from.host && !(hdr.ipv4.isValid() && hdr.ipv4.ttl == 7)) {"],
    }
    Plain the_path_and_the_class_are_judged_apart {
        needs_state: false,
        assumes: [HostsHaveIds],
        fault: ["hdr.label.links_left == 0", "hdr.label.links_left == meta.lookup.dst_port"],
    }
}

/// A well-formed IP packet that is neither the controller's, nor neighbour discovery, nor an error with a quote.
fn plain_run(switch: &Switch) -> (Run<'_>, Bits) {
    let run = Run::with_memory(switch, Input::any(), |register, _| {
        Bits::number(0, switch.code.registers[register].bits)
    });
    let is_special =
        ["packet_out", "target", "quoted_ipv4", "quoted_ipv6"].map(|header| !run.arrived.has(header));
    let is_plain = run.arrived.is_ip() & all(is_special) & !run.is_malformed();
    (run, is_plain)
}

/// `verify` checks limits, partitions, blocks and DHCP by themselves.
fn is_refused_for_space(run: &Run) -> Bits {
    run.is_dropped_for(&[
        Reason::Policed,
        Reason::NoRoom,
        Reason::StrayFragment,
        Reason::Dhcp,
        Reason::Routine,
    ])
}

const LABEL: [&str; 7] = [
    "label.lattice",
    "label.level",
    "label.categories",
    "label.pair",
    "label.waiver",
    "label.route",
    "label.links_left",
];

fn same_path(one: &Run, other: &Run) -> Bits {
    let (ours, theirs) = (&one.arrived, &other.arrived);
    all([
        one.input.port.is(other.input.port) & ours.vlan().is(theirs.vlan()),
        all(["label", "ipv6"].map(|header| ours.has(header).is(theirs.has(header)))),
        ours.has_same(theirs, &LABEL) & ours.has_same(theirs, &["ethernet.src"]),
        all(["src", "dst"].map(|end| ours.ip(end).is(theirs.ip(end)))),
    ])
}

fn same_class(one: &Run, other: &Run) -> Bits {
    let traits = |run: &Run| {
        let it = &run.arrived;
        let is_empty = it.has("tcp") & it.tcp_payload_bytes().is(0);
        let claims_rebuilt =
            it.has("label") & it.get("ethernet.dst").is(1) & is_empty & it.get("tcp.words").is_at_most(6);
        [it.protocol(), it.is_fragment(), it.is_later_fragment(), it.is_syn(), is_empty, claims_rebuilt]
    };
    let ports = ["tcp.src_port", "tcp.dst_port", "udp.src_port", "udp.dst_port", "icmp.kind", "icmp.code"];
    all(traits(one).into_iter().zip(traits(other)).map(|(ours, theirs)| ours.is(theirs)))
        & one.arrived.has_same(&other.arrived, &ports)
}

fn a_clearance_passes_every_lower_label(switch: &Switch) -> Claim<'_> {
    let [(higher, is_plain), (lower, is_plain_too)] = [(); 2].map(|()| plain_run(switch));
    let [level, categories] = ["label.level", "label.categories"];
    let is_lower = lower.arrived.get(level).is_at_most(higher.arrived.get(level))
        & (lower.arrived.get(categories) & !higher.arrived.get(categories)).is(0);
    let is_otherwise_same =
        lower.input.port.is(higher.input.port) & lower.arrived.is_same(&higher.arrived, &[level, categories]);
    // A waiver and a `deliver` entry each name one label, and `verify` tries them all.
    let is_in_transit = higher.arrived.has("label") & !higher.has_arrived() & higher.label("waiver").is(0);
    let refusals = [Reason::SourceClearance, Reason::OwnClearance, Reason::NextClearance];
    Claim {
        given: vec![is_plain, is_plain_too, is_in_transit, higher.leaves(), is_lower, is_otherwise_same],
        then: vec![("no clearance refuses the lower label", !lower.is_dropped_for(&refusals))],
        runs: vec![higher, lower],
    }
}

fn no_other_field_decides(switch: &Switch) -> Claim<'_> {
    let [(one, is_plain), (other, is_plain_too)] = [(); 2].map(|()| plain_run(switch));
    let same_way = one.out_port().is(other.out_port())
        & one.leaving.has("label").is(other.leaving.has("label"))
        & one.leaving.has_same(&other.leaving, &LABEL);
    Claim {
        given: vec![
            is_plain,
            is_plain_too,
            same_path(&one, &other),
            same_class(&one, &other),
            one.leaves(),
            !is_refused_for_space(&other),
        ],
        then: vec![(
            "the other leaves too, by the same port and with the same label",
            other.leaves() & same_way,
        )],
        runs: vec![one, other],
    }
}

/// If one class passes on one path, and another class on another path with the same rules and categories,
/// then the second class passes on the first path.
fn the_path_and_the_class_are_judged_apart(switch: &Switch) -> Claim<'_> {
    let [(path, first), (class, second), (mixed, third)] = [(); 3].map(|()| plain_run(switch));
    let terms = |run: &Run| {
        let (is_first, is_last) = (run.is_from_host(), run.has_arrived());
        let rules = [
            is_first.choose(run.admission().get("rules"), 0),
            is_last.choose(run.delivery().get("rules"), 0),
        ];
        [
            is_first,
            is_last,
            run.arrived.has("ipv6"),
            run.label("lattice"),
            run.label("categories"),
            rules[0],
            rules[1],
        ]
    };
    let same_terms = all(terms(&path).into_iter().zip(terms(&class)).map(|(ours, theirs)| ours.is(theirs)));
    Claim {
        given: vec![
            first & second & third,
            path.leaves() & class.leaves() & same_terms,
            same_path(&mixed, &path) & same_class(&mixed, &class) & !is_refused_for_space(&mixed),
        ],
        then: vec![(
            "the mixed packet leaves, by its path's port",
            mixed.leaves() & mixed.out_port().is(path.out_port()),
        )],
        runs: vec![path, class, mixed],
    }
}
