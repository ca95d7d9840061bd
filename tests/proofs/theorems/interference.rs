//! Non-interference. Two states look alike if they differ only in the higher host's own numbers.
//!
//! These three theorems are the step of an induction over packets. Together they say that all that ever
//! goes down is decided by the lower host's packets, the clock, and the higher host's listed choices.

use mlsnet::unstable::pipeline::wire::{BUCKET_REGISTERS, CELLS};
use mlsnet::unstable::rules::Mode;

use super::back_channel::is_repeat;
use crate::bits::{Bits, all};
use crate::cell::Cell;
use crate::claim::Claim;
use crate::encoding::{Input, Run, Stage, Switch};
use crate::twins::Twins;

super::theorems! {
    OfTwins the_same_choices_give_the_same_bytes {
        needs_state: true,
        assumes: [HostsHaveIds, ClearancesFitTheirPorts],
        fault: ["urgent = 0", "urgent = hdr.tcp.urgent"],
    }
    Plain a_segment_that_stays_up_leaves_no_trace {
        needs_state: true,
        assumes: [HostsHaveIds, ClearancesFitTheirPorts],
        fault: ["verdict = Reason.REDUNDANT_ACK;", "verdict = Reason.REDUNDANT_ACK; back.window = tcp.window;"],
    }
    Plain no_other_packet_shows_the_hidden_numbers {
        needs_state: true,
        assumes: [HostsHaveIds, ClearancesFitTheirPorts],
        fault: ["back.expected = tcp.ack_number;", "back.expected = own_ack_number;"],
    }
}

/// Each write happens in both runs or in neither, to the same place, and the values look alike.
fn states_stay_alike(one: &Run, other: &Run) -> Bits {
    all(one.writes.iter().zip(&other.writes).map(|(ours, theirs)| {
        let is_conversation = ours.array == one.switch.register(CELLS);
        let looks_alike = if is_conversation {
            Cell(ours.value).with_hidden_of(Cell(theirs.value)).0.is(theirs.value)
        } else {
            ours.value.is(theirs.value)
        };
        ours.happens.is(theirs.happens) & ours.happens.implies(ours.index.is(theirs.index) & looks_alike)
    }))
}

fn leaves_the_syn_clocks(run: &Run) -> Bits {
    all(run.writes_to("syn_clocks").chain(run.writes_to("syn_stamps")).map(|write| !write.happens))
}

fn sends_the_same(one: &Run, other: &Run) -> Bits {
    one.out_port().is(other.out_port())
        & one.out_length().is(other.out_length())
        & one.leaving.is_same(&other.leaving, &[])
}

fn the_same_choices_give_the_same_bytes<'a>(twins: &Twins<'a>) -> Claim<'a> {
    let input = Input::any();
    let [one, other] =
        twins.runs([input, Input { port: input.port, timestamp: input.timestamp, ..Input::any() }]);
    let same_sender = one.in_port().is(other.in_port())
        & one.arrived.vlan().is(other.arrived.vlan())
        & one.arrived.has_same(&other.arrived, &["ethernet.src"]);
    let same_connection = one.arrived.has("ipv6").is(other.arrived.has("ipv6"))
        & all(["src", "dst"].map(|end| one.arrived.ip(end).is(other.arrived.ip(end))))
        & one.arrived.has_same(&other.arrived, &["tcp.src_port", "tcp.dst_port"]);
    let same_kind = one.leaving.has_same(&other.leaving, &["tcp.syn", "tcp.ack", "tcp.fin", "tcp.rst"])
        & is_repeat(&one).is(is_repeat(&other));
    let same_rounding = one.leaving.has_same(&other.leaving, &["tcp.ack_number", "tcp.window"]);
    Claim {
        given: vec![
            one.goes_down(),
            other.goes_down(),
            same_sender,
            same_connection,
            same_kind,
            same_rounding,
            clocks_are_young(&one),
        ],
        then: vec![
            ("the same sequence number goes down", one.leaving.has_same(&other.leaving, &["tcp.seq_number"])),
            ("the same frame leaves", sends_the_same(&one, &other) & one.sends_only_headers()),
            ("the states still look alike", states_stay_alike(&one, &other)),
        ],
        runs: vec![one, other],
    }
}

/// A partition's clock starts at zero, and would take 292,000 years to come this far.
fn clocks_are_young(run: &Run) -> Bits {
    all(run.writes_to("clock_times").map(|write| write.value.is_below(1 << 63)))
}

fn a_segment_that_stays_up_leaves_no_trace(switch: &Switch) -> Claim<'_> {
    let run = switch.any_run();
    let update = run.update();
    let counts_pins = BUCKET_REGISTERS.iter().flat_map(|name| run.writes_to(name));
    Claim {
        given: vec![run.is_from_higher_host(), !run.goes_down(), run.has_two_addresses()],
        then: vec![
            ("its conversation looks as it did", update.happens.implies(update.new.looks_like(update.old))),
            ("its subject's count is as it was", all(counts_pins.map(|write| !write.happens))),
            ("the clock of SYNs is as it was", leaves_the_syn_clocks(&run)),
        ],
        runs: vec![run],
    }
}

fn no_other_packet_shows_the_hidden_numbers(switch: &Switch) -> Claim<'_> {
    let [one, other] = Twins { switch, shared_until: Stage::Parser }.runs([Input::any(); 2]);
    let goes_up = one.has_mode(Mode::Upward) & one.has_arrived() & one.leaves();
    Claim {
        given: vec![!(one.is_from_host() & one.has_mode(Mode::Downward))],
        then: vec![
            ("the clocks of SYNs are as they were", leaves_the_syn_clocks(&one)),
            ("it goes to the same port", one.out_port().is(other.out_port())),
            (
                "it is the same, unless it goes up to the higher host",
                (one.is_sent() & !goes_up).implies(sends_the_same(&one, &other)),
            ),
            ("the states still look alike", states_stay_alike(&one, &other)),
        ],
        runs: vec![one, other],
    }
}
