//! No read up: where a label comes from, and where it may go.

use mlsnet::unstable::pipeline::Table;

use crate::bits::{Bits, all, any};
use crate::claim::Claim;
use crate::encoding::{Run, Switch};
use crate::packet::Party;

super::theorems! {
    Plain three_clearances_dominate_the_label {
        needs_state: false,
        assumes: [HostsHaveIds],
        fault: ["is_waived(waived_out, meta.to)", "waived_out != NO_PORT"],
    }
    Plain a_hosts_packet_is_bound_and_admitted {
        needs_state: false,
        assumes: [HostsHaveIds],
        fault: ["meta.src_host != meta.from.host", "meta.src_host == NO_HOST"],
    }
    Plain a_link_cannot_change_a_label {
        needs_state: false,
        assumes: [HostsHaveIds],
        fault: ["hdr.label.route = route;", "hdr.label.route = route; hdr.label.waiver = route;"],
    }
    Plain a_host_gets_only_what_is_delivered {
        needs_state: false,
        assumes: [HostsHaveIds, ClearancesFitTheirPorts],
        fault: ["meta.reason = Reason.STRAY_PROBE;", "meta.to.port = meta.from.port; return;"],
    }
}

fn three_clearances_dominate_the_label(switch: &Switch) -> Claim<'_> {
    let run = switch.any_run();
    let waiver = switch.entry(Table::Waiver, &[run.label("waiver"), run.label("level")]);
    let is_waived = waiver.exists() & !run.label("waiver").is(0);
    let dominates = |table, Party { port, vlan, host }, excuses_level: Bits| {
        let clearance = switch.entry(table, &[run.label("lattice"), port, vlan, host]);
        let has_level = run.label("level").is_at_most(clearance.get("level"));
        let has_categories = (run.label("categories") & !clearance.get("categories")).is(0);
        clearance.exists() & has_categories & (has_level | is_waived & excuses_level)
    };
    let (from, to) = (run.sender(), run.receiver());
    let here = Party { port: Bits::number(0, 9), vlan: Bits::number(0, 12), host: Bits::number(0, 48) };
    Claim {
        given: vec![run.is_forwarded()],
        then: vec![
            ("it has a label", run.arrived.has("label") | run.admission().is("push_label")),
            (
                "its sender is cleared",
                dominates(Table::SourceClearance, from, waiver.get("in_port").is(from.port)),
            ),
            ("this switch is cleared", dominates(Table::OwnClearance, here, waiver.get("here"))),
            (
                "its receiver is cleared",
                dominates(Table::NextClearance, to, waiver.get("out_port").is(to.port)),
            ),
        ],
        runs: vec![run],
    }
}

/// If it leaves with a label, that is its own, apart from the route.
fn keeps_its_label(run: &Run) -> Bits {
    let fields = ["lattice", "level", "categories", "pair", "waiver"];
    run.leaving
        .has("label")
        .implies(all(fields.map(|it| run.leaving.get(&format!("label.{it}")).is(run.label(it)))))
}

fn keeps_its_addresses(run: &Run) -> Bits {
    run.leaving.is_ip() & all(["src", "dst"].map(|end| run.leaving.ip(end).is(run.arrived.ip(end))))
}

/// Each of these tables that is applied is asked about this rule set.
fn asks_about(run: &Run, tables: &[Table], rules: Bits) -> Bits {
    let lookups =
        tables.iter().filter(|&&table| run.switch.index_of(table).is_some()).map(|&table| run.lookup(table));
    all(lookups.map(|(is_applied, entry)| is_applied.implies(entry.key_field("rules").is(rules))))
}

const TERMS: [Table; 3] = [Table::SubjectTerms, Table::ObjectTerms, Table::Unsolicited];

/// One of these tables has an entry for it. With state, a later fragment has the verdict of its first.
fn has_rules(run: &Run, without_state: Table) -> Bits {
    let hits = |table| {
        let (is_applied, entry) = run.lookup(table);
        is_applied & entry.exists()
    };
    match run.switch.has_state() {
        true => any(TERMS.map(hits)) | run.arrived.is_later_fragment(),
        false => hits(without_state),
    }
}

fn a_hosts_packet_is_bound_and_admitted(switch: &Switch) -> Claim<'_> {
    let run = switch.any_run();
    let (sender, admission) = (run.sender(), run.admission());
    let is_judged =
        asks_about(&run, &[Table::SendRules], admission.get("rules")) & asks_about(&run, &TERMS, run.rules());
    Claim {
        given: vec![run.is_from_host(), run.leaves(), !run.is_answer()],
        then: vec![
            ("its port, tag and MAC are bound to a host", !sender.host.is(0)),
            ("that host owns its source address", run.arrived.is_ip() & run.source_owner().is(sender.host)),
            ("an `admit` entry labels it", !run.arrived.has("label") & admission.is("push_label")),
            ("it carries that entry's label", keeps_its_label(&run)),
            ("it keeps its addresses", keeps_its_addresses(&run)),
            ("its pair's rules have an entry for it", is_judged & has_rules(&run, Table::SendRules)),
        ],
        runs: vec![run],
    }
}

fn a_link_cannot_change_a_label(switch: &Switch) -> Claim<'_> {
    let run = switch.any_run();
    let is_own_probe =
        run.arrived.has("probe") & run.arrived.has("packet_out") & run.out_port().is(run.in_port());
    Claim {
        given: vec![!run.is_from_host(), run.leaves()],
        then: vec![
            ("its port is a link", switch.entry(Table::Attachment, &[run.in_port()]).is("link")),
            (
                "it is the controller's probe of that link, or keeps its label and its addresses",
                is_own_probe | run.arrived.has("label") & keeps_its_label(&run) & keeps_its_addresses(&run),
            ),
        ],
        runs: vec![run],
    }
}

fn a_host_gets_only_what_is_delivered(switch: &Switch) -> Claim<'_> {
    let run = switch.any_run();
    let delivery = run.delivery();
    let goes_where_it_says = all([
        run.out_port().is(delivery.get("port")),
        run.leaving.vlan().is(delivery.get("vlan")),
        run.leaving.get("ethernet.dst").is(delivery.get("mac")),
    ]);
    let is_judged = asks_about(&run, &[&TERMS[..], &[Table::ReceiveRules]].concat(), delivery.get("rules"));
    Claim {
        given: vec![run.leaves(), switch.has_hosts(run.out_port()), !run.is_answer()],
        then: vec![
            ("it is neither labelled nor a probe", !run.leaving.has("label") & !run.leaving.has("probe")),
            ("a `deliver` entry has its label and its two hosts", run.has_arrived() & delivery.exists()),
            ("it goes to that entry's port, tag and MAC", goes_where_it_says),
            ("its pair's rules have an entry for it", is_judged & has_rules(&run, Table::ReceiveRules)),
        ],
        runs: vec![run],
    }
}
