//! No write down: when a segment goes down through `control`, and what it can say.

use mlsnet::unstable::pipeline::Table;
use mlsnet::unstable::pipeline::wire::SYN_BURST;
use mlsnet::unstable::rules::Mode;

use crate::bits::{Bits, all, any, concat};
use crate::cell::{Cell, Update, channel};
use crate::claim::Claim;
use crate::encoding::{Run, Switch};

super::theorems! {
    Plain nothing_goes_down_outside_a_conversation {
        needs_state: true,
        assumes: [HostsHaveIds, PartitionTablesAgree],
        fault: ["!(as_subject == Mode.DOWNWARD && is_first_hop && !is_syn)", "true"],
    }
    Plain a_later_fragment_needs_its_first {
        needs_state: true,
        assumes: [HostsHaveIds, ClearancesFitTheirPorts],
        fault: ["(meta.rules ++ hdr.label.pair", "(hdr.label.pair"],
    }
    Plain a_segment_has_only_the_listed_values {
        needs_state: true,
        assumes: [HostsHaveIds],
        fault: ["{ window = 8192; }", "{ window = wanted; }"],
    }
    Plain each_segment_spends_credit {
        needs_state: true,
        assumes: [HostsHaveIds, PartitionTablesAgree],
        fault: ["tcp.fin && back.channel == Channel.OPEN", "tcp.fin"],
    }
}

const REPEAT_INTERVAL: u128 = 900_000;

fn nothing_goes_down_outside_a_conversation(switch: &Switch) -> Claim<'_> {
    let run = switch.any_run();
    let (update, arrived) = (run.update(), &run.arrived);
    let Update { new, old, now, .. } = update;
    let has_ends = |subject: &str, object: &str| {
        all([("subject", subject), ("object", object)].map(|(role, end)| {
            new.get(&format!("{role}_ip")).is(arrived.ip(end))
                & new.get(&format!("{role}_port")).is(arrived.get(&format!("tcp.{end}_port")))
        }))
    };
    let is_its_own =
        new.get("pair").is(run.label("pair")) & (has_ends("src", "dst") | has_ends("dst", "src"));

    // Each SYN moves its partition's clock of SYNs on by an interval, from now or from where that clock stood.
    let [number, stamp, interval] = ["number", "stamp", "syn_interval"].map(|it| update.partition.get(it));
    let clock = run.before("syn_clocks", number);
    let clock = (run.before("syn_stamps", number).is(stamp) & now.is_below(clock)).choose(clock, now);
    let is_metered = all([
        (clock - now).is_at_most(SYN_BURST.as_micros()),
        run.after("syn_clocks", number).is(clock + interval.resized(64)),
        run.after("syn_stamps", number).is(stamp),
    ]);
    let is_known = update.continues() & !old.get("channel").is(channel::UNUSED);
    Claim {
        given: vec![run.goes_down(), run.has_two_addresses()],
        then: vec![
            ("it is a whole TCP segment", arrived.has("tcp") & !arrived.is_fragment()),
            ("none of its options or payload leaves", run.sends_only_headers()),
            ("the conversation with its addresses and ports takes note", update.happens & is_its_own),
            (
                "it is a SYN within the rate, or that conversation was open",
                run.leaving.is_syn().choose(is_metered, is_known),
            ),
        ],
        runs: vec![run],
    }
}

fn a_later_fragment_needs_its_first(switch: &Switch) -> Claim<'_> {
    let run = switch.any_run();
    let (arrived, datagrams) = (&run.arrived, switch.register("datagrams"));
    let id = arrived.has("ipv6").choose(arrived.get("fragment.id"), arrived.get("ipv4.id").resized(32));
    let is_icmpv6 = arrived.has("ipv6") & arrived.protocol().is(58);
    let protocol = concat([is_icmpv6, arrived.protocol()]).resized(16);
    let name = concat([run.rules(), run.label("pair"), arrived.ip("src"), arrived.ip("dst"), protocol, id])
        .resized(512);
    let reads = run.reads.iter().filter(|read| read.array == datagrams);
    let is_remembered = any(reads.map(|read| read.happens & read.value.is(name)));
    let remembers = |value: Bits| {
        value.is(0)
            | value.is(name) & run.leaves() & !arrived.is_later_fragment() & !run.is_from_higher_host()
    };
    Claim {
        given: vec![
            run.is_from_host() | run.has_arrived(),
            arrived.is_fragment(),
            !run.admission().is("ask_controller"),
        ],
        then: vec![
            (
                "a later fragment leaves only if its datagram is remembered, under the same rules",
                (run.is_forwarded() & arrived.is_later_fragment()).implies(is_remembered),
            ),
            (
                "only a first fragment that leaves makes a datagram remembered, and never a higher host's",
                all(run.writes_to("datagrams").map(|write| write.happens.implies(remembers(write.value)))),
            ),
        ],
        runs: vec![run],
    }
}

fn a_segment_has_only_the_listed_values(switch: &Switch) -> Claim<'_> {
    let run = switch.any_run();
    let (leaving, update) = (&run.leaving, run.update());
    let [seq, ack, window] =
        ["seq_number", "ack_number", "window"].map(|it| leaving.get(&format!("tcp.{it}")));
    let old = |field| update.old.get(field);
    let has_flags = |flags: [u128; 4]| {
        all(["syn", "ack", "fin", "rst"]
            .into_iter()
            .zip(flags)
            .map(|(flag, value)| leaving.get(&format!("tcp.{flag}")).is(value)))
    };

    let [subject, (is_applied, object)] =
        [Table::SubjectTerms, Table::ObjectTerms].map(|table| run.lookup(table));
    let mtu = (is_applied & object.exists()).choose(object.get("mtu"), subject.1.get("mtu"));
    // The program's own variables serve only to name two values, of which the theorem then says what they are.
    let [mss, advance] = ["back_channel_mss", "acknowledge_advance"].map(|name| leaving.variable(name));
    let halves = (0..5).map(|times| mss.top(16 - times).resized(16));
    let is_rounded = window.is_among([0, 8192, 32768]) | window.is_among(halves) & !window.is_below(256);
    // The solver is slow at products, so each is written as a sum of powers of two.
    let times = |count: u128| [16, 8, 4, 2, 1].into_iter().filter(move |power| count & power != 0);
    let full_segments = (0..=22)
        .map(|count| times(count).fold(Bits::number(0, 32), |sum, power| sum + mss.resized(32) * power));
    let ends = ["mark", "sent"].map(|end| old(end) - old("acked"));
    let advances = ack.is(old("acked") + advance) & is_rounded;
    let repeats = ack.is(old("acked")) & window.is(old("window"));
    let last = old("start") + old("channel").is(channel::HIGHER_FINISHED).resized(32);
    let is_known = update.old.is_same_conversation(update.new);

    let kinds = [
        has_flags([1, 0, 0, 0])
            & (seq.is(0) | is_known & (seq - old("start")).is_among([0, 1 << 17]))
            & ack.is(0)
            & window.is(8192),
        has_flags([1, 1, 0, 0])
            & seq.is(old("start"))
            & (ack.is(old("acked")) & is_rounded & old("channel").is(channel::LOWER_SYN_SENT) | repeats),
        has_flags([0, 1, 0, 0]) & (seq.is(last + 1) & advances | seq.is(last) & repeats),
        has_flags([0, 1, 1, 0]) & seq.is(old("start") + 1) & (advances | repeats),
        has_flags([0, 1, 0, 1]) & seq.is(old("expected")) & ack.is(old("acked")) & window.is(0),
        has_flags([0, 0, 0, 1]) & seq.is(old("expected")) & ack.is(0) & window.is(0),
    ];
    Claim {
        given: vec![run.goes_down()],
        then: vec![
            (
                "the MSS follows the pair's MTU",
                mss.is(mtu - leaving.has("ipv6").choose(Bits::number(60, 16), 40)),
            ),
            ("an acknowledgement advances by one of 25 amounts", advance.is_among(full_segments.chain(ends))),
            ("it is a SYN, a SYN-ACK, an ACK, a FIN or a RST, with numbers from the list", any(kinds)),
        ],
        runs: vec![run],
    }
}

/// How many more segments may go down, besides repeats: one for each credit, the first FIN and the first RST.
fn allowance(cell: Cell) -> Bits {
    let may_finish = cell.get("channel").is_among([channel::LOWER_SYN_SENT, channel::OPEN]);
    let may_reset = may_finish | cell.get("channel").is(channel::HIGHER_FINISHED);
    cell.get("credit").resized(16) + may_finish.resized(16) + may_reset.resized(16)
}

pub fn is_repeat(run: &Run) -> Bits {
    let Update { old, new, .. } = run.update();
    !run.leaving.is_syn() & !new.get("next_repeat").is(old.get("next_repeat"))
}

/// The step of an induction over packets. An empty cell has no allowance, so the segments that have gone down
/// in a connection are never more than those that it has earned.
fn each_segment_spends_credit(switch: &Switch) -> Claim<'_> {
    let run = switch.any_run();
    let (update, arrived) = (run.update(), &run.arrived);
    let Update { old, new, now, .. } = update;
    let is_up = run.has_mode(Mode::Upward) & run.has_arrived() & arrived.has("tcp");
    let is_old = (old.get("acked") - arrived.get("tcp.seq_number") - 1).is_below(1 << 31);
    let wants_answer = arrived.get("tcp.syn")
        | arrived.get("tcp.fin")
        | !arrived.tcp_payload_bytes().is(0)
        | is_old
        | old.get("channel").is(channel::HIGHER_SYN_SENT);
    let earned = (is_up & wants_answer).resized(16) + (is_up & arrived.get("tcp.syn")).resized(16) * 2;
    let spent = (run.goes_down() & !run.leaving.is_syn() & !is_repeat(&run)).resized(16);
    let had = update.continues().choose(allowance(old), 0);

    let keeps_pace =
        old.get("next_repeat").is_at_most(now) & new.get("next_repeat").is(now + REPEAT_INTERVAL);
    let starts_afresh = !update.continues() | arrived.is_syn();
    Claim {
        given: vec![update.happens, run.has_two_addresses(), now.is_below(1 << 63)],
        then: vec![
            (
                "the allowance falls by what is spent, and rises only by what is earned",
                (allowance(new) + spent).is_at_most(had + earned),
            ),
            (
                "a repeat waits for its time, and puts off the next",
                (!starts_afresh & is_repeat(&run)).implies(keeps_pace),
            ),
        ],
        runs: vec![run],
    }
}
