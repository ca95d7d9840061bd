//! Senders on every processor at once. The kernel runs the program on the processor that sends the frame.

use std::sync::Barrier;

use mlsnet::unstable::packet::Segment;
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use crate::rig::{Kind, Machine, open_interface};
use crate::support::Suite;
use crate::{Need, POLICY};

const SYN: u8 = Segment::SYN;
const ACK: u8 = Segment::ACK;

pub fn add(suite: &mut Suite) {
    let needs = [&crate::needs()[..], &[Need::Processors]].concat();
    suite.add("no_count_of_conversations_drifts", &needs, no_count_of_conversations_drifts);
    suite.add("no_more_segments_go_down_than_came_up", &needs, no_more_segments_go_down_than_came_up);
}

/// Hosts that send crafted segments, and whose kernels stay silent since they have no address.
fn machine() -> (Machine, impl Sized) {
    let machine = Machine::new(POLICY, &["a", "low", "b"]);
    ["a", "low", "b"]
        .into_iter()
        .for_each(|host| _ = machine.shell_on(host, "ip address flush dev eth0").exits(0));
    let switches = machine.start_all(Kind::Kernel);
    (machine, switches)
}

/// Returns a way to send a segment from `client` to port 80 of `b` or, if `is_answer`, back.
fn sender(machine: &Machine, client: &str) -> impl FnMut(bool, u16, u8) + use<> {
    let mut senders = [client, "b"].map(|host| machine.on(host, || open_interface("eth0")).0);
    let addresses = [machine.between(client, "b"), machine.between("b", client)];
    move |is_answer, port, flags| {
        let (side, ports) = (usize::from(is_answer), [port, 80]);
        // The client's segments all have its first number, which makes each a probe that earns a credit.
        let seq = u32::from(is_answer && flags & SYN == 0);
        let segment = Segment {
            src: ports[side],
            dst: ports[1 - side],
            seq,
            ack: 1,
            flags,
            window: 9000,
            payload: &[],
        };
        senders[side].send_to(&addresses[side].tcp(segment), None).unwrap().unwrap();
    }
}

/// Runs `work` on each processor at once, with the number of its thread and a barrier for them all.
fn on_every_processor(work: impl Fn(u16, &Barrier) + Sync) -> u64 {
    let allowed = sched_getaffinity(None).unwrap();
    let processors =
        Vec::from_iter((0..CpuSet::MAX_CPU).filter(|&processor| allowed.is_set(processor)).take(32));
    let (work, barrier) = (&work, &Barrier::new(processors.len()));
    std::thread::scope(|scope| {
        for (thread, &processor) in (0..).zip(&processors) {
            scope.spawn(move || {
                let mut only = CpuSet::new();
                only.set(processor);
                sched_setaffinity(None, &only).unwrap();
                work(thread, barrier);
            });
        }
    });
    processors.len() as u64
}

fn frames_received(machine: &Machine, host: &str) -> u64 {
    let link = machine.shell_on(host, "ip -json -statistics link show eth0").exits(0).json();
    link[0]["stats64"]["rx"]["packets"].as_u64().unwrap()
}

fn no_count_of_conversations_drifts() {
    let (machine, _switches) = machine();
    on_every_processor(|thread, barrier| {
        let mut send = sender(&machine, "a");
        barrier.wait();
        for port in (0..20_000).map(|round| 1000 + 4 * thread + round % 4) {
            for (is_answer, flags) in [(false, SYN), (true, SYN | ACK), (false, ACK), (false, Segment::RST)] {
                send(is_answer, port, flags);
            }
        }
    });
    assert_eq!(machine.dropped(0, "no_room"), 0);

    // Every connection has ended, so exactly the host's `connections` fit.
    let mut send = sender(&machine, "a");
    for port in 5000..5250 {
        [(false, SYN), (true, SYN | ACK), (false, ACK)]
            .into_iter()
            .for_each(|(back, flags)| send(back, port, flags));
    }
    assert_eq!(machine.dropped(0, "no_conversation"), 50, "the answers to the refused SYNs");
}

fn no_more_segments_go_down_than_came_up() {
    const ROUNDS: u64 = 500;
    const PROBES: u64 = 7;
    let (machine, _switches) = machine();
    let mut send = sender(&machine, "low");
    send(false, 1000, SYN);
    send(true, 1000, SYN | ACK);
    let before = frames_received(&machine, "low");
    // All threads earn credit in one connection at once, and then all try to spend far more than that.
    let threads = on_every_processor(|_, barrier| {
        let mut send = sender(&machine, "low");
        for (is_answer, segments) in (0..ROUNDS).flat_map(|_| [(false, PROBES), (true, 5 * PROBES)]) {
            barrier.wait();
            (0..segments).for_each(|_| send(is_answer, 1000, ACK));
        }
    });
    assert_eq!(frames_received(&machine, "low") - before, threads * ROUNDS * PROBES);
}
