//! The same random sequences of packets through the three switches.

use std::time::{Duration, Instant};

use mlsnet::unstable::packet::{self, Segment};
use mlsnet::unstable::policy::Family;
use mlsnet::unstable::policy::access::Packet;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::net::{ACK, Control, FIN, Net, POLICY, RST, SYN, fragments};
use crate::rig::{
    Kind, PAYLOAD, by_family, edited, family, in_family, mend_checksum, mss, scaled, transport,
};
use crate::support::{BMV2, KERNEL, Suite};

const LENGTH: usize = 50;
/// Each seed has its own ports.
const SEEDS: u16 = 13_800;

pub fn add(suite: &mut Suite) {
    let sets = [
        ("kernel", &[Kind::Embedded, Kind::Kernel][..], KERNEL.to_vec(), 2000),
        ("bmv2", &[Kind::Embedded, Kind::Bmv2], vec![BMV2], 2000),
        // In the two families together, that is a million packets.
        ("all", &[Kind::Embedded, Kind::Kernel, Kind::Bmv2], [KERNEL, &[BMV2]].concat(), 500_000),
    ];
    for (name, kinds, needs, packets) in sets.into_iter().take(scaled(2, 3)) {
        for family in Family::ALL {
            let name = format!("{name}::{family}::random_sequences_give_the_same_bytes").to_lowercase();
            suite.add(name, &needs, move || in_family(family, || random_sequences(kinds, packets)));
        }
    }
}

fn random_sequences(kinds: &[Kind], packets: usize) {
    // This many sequences take turns, so that each step of them all is one exchange with a switch.
    let at_once: u16 = if packets > 10_000 { 10 } else { 1 };
    let many = edited(POLICY, "sensor = { ", "sensor = { connections = 20000, ");
    let many = edited(&many, "client = { ", "client = { connections = 20000, ");
    let nets = Vec::from_iter(kinds.iter().map(|&kind| Net::with(kind, &many)));
    let (mut compared, mut delivered) = (0, 0);
    for first_seed in (0..SEEDS).step_by(at_once.into()) {
        if compared >= packets {
            break;
        }
        let started = Instant::now();
        let sequences =
            Vec::from_iter((first_seed..first_seed + at_once).map(|seed| sequence(&nets[0], seed)));
        let steps = (0..LENGTH).flat_map(|step| sequences.iter().map(move |frames| &frames[step]));
        let frames = Vec::from_iter(steps.map(|(from, frame)| (nets[0].host(from).at, frame.clone())));
        // A repeat may go down once in 0.9 s, so after that time the switches may rightly differ.
        let play = |net: &Net| {
            let start = Instant::now();
            let steps = frames
                .chunks(at_once.into())
                .map(|step| net.runtime.block_on(net.testbed.send(step.to_vec())).unwrap());
            Vec::from_iter(steps.take_while(|_| start.elapsed() < Duration::from_millis(900)).flatten())
        };
        let plays = Vec::from_iter(nets.iter().map(play));
        // The SYNs of a higher subject must stay within its rate.
        std::thread::sleep(Duration::from_millis(25 * u64::from(at_once)).saturating_sub(started.elapsed()));
        let length = plays.iter().map(Vec::len).min().unwrap();
        for (index, first) in plays[0][..length].iter().enumerate() {
            let seed = usize::from(first_seed) + index % usize::from(at_once);
            for (kind, play) in kinds.iter().zip(&plays) {
                assert_eq!(*first, play[index], "{kind:?}, seed {seed}: {:02x?}", frames[index]);
            }
            for (_, frame) in first
                .exits
                .iter()
                .filter(|(at, _)| ["sensor", "feed"].map(|low| nets[0].host(low).at).contains(at))
            {
                assert!(
                    frame.len() <= transport() + 24
                        && matches!(packet::read(frame), Some((_, Packet::Tcp { payload: false, .. }))),
                    "seed {seed}: {frame:02x?} went down"
                );
            }
            delivered += first.exits.len();
        }
        compared += length;
    }
    println!("{compared} packets compared, {delivered} delivered");
    assert!(compared >= packets && delivered > compared / 3, "the sequences were too tame to show anything");
}

/// Packets of one conversation, roughly in a sensible order, with some of them damaged.
fn sequence(net: &Net, seed: u16) -> Vec<(&'static str, Vec<u8>)> {
    let rng = &mut ChaCha8Rng::seed_from_u64(seed.into());
    let [upload, local, feed] = Control::all(net);
    let two_way = Control { lower: "client", higher: "server", ..upload };
    let control = [upload, local, feed, two_way].into_iter().nth(usize::from(seed % 4)).unwrap();
    let control = Control { port: 10_000 + 4 * seed, ..control };
    let (up, down) = (net.between(control.lower, control.higher), net.between(control.higher, control.lower));
    let mut frames = if control.higher_opens {
        vec![
            (control.higher, down.tcp(control.down(SYN, 0))),
            (control.lower, up.tcp(control.up(SYN | ACK, 0, &[]))),
        ]
    } else {
        vec![
            (control.lower, up.tcp(control.up(SYN, 0, &[]))),
            (control.higher, down.tcp(control.down(SYN | ACK, 0))),
        ]
    };
    let mut sent = 0;
    while frames.len() < LENGTH {
        let flags = if rng.random_bool(0.9) {
            ACK
        } else {
            *[FIN | ACK, FIN | ACK, RST, SYN | ACK, 0].choose(rng).unwrap()
        };
        let size = *[0, 1, 100, mss(), mss()].choose(rng).unwrap();
        let (from, mut frame) = match rng.random_range(0..12) {
            0..4 => {
                sent += size;
                (control.lower, up.tcp(control.up(flags, sent - size, &vec![7; size as usize])))
            }
            4 => (control.lower, up.tcp(control.up(flags, rng.random_range(0..=sent), PAYLOAD))),
            5..9 => (
                control.higher,
                down.tcp(Segment {
                    window: rng.random::<u16>() >> rng.random_range(0..8),
                    ..control.down(flags, rng.random_range(sent / 2..=sent + 10))
                }),
            ),
            9 => (control.lower, up.udp(control.port, 53, PAYLOAD)),
            10 => (
                control.higher,
                fragments(&down.udp(53, control.port, &[7; 3000]), seed).choose(rng).unwrap().clone(),
            ),
            _ => {
                let (from, about) = frames.choose(rng).unwrap();
                if *from == control.lower {
                    (control.higher, down.unreachable(about))
                } else {
                    (control.lower, up.unreachable(about))
                }
            }
        };
        // Each sequence has ports and an IP identifier of its own, so that it meets no state of an earlier
        // one. Damage can turn any IPv4 packet into a fragment.
        if rng.random_bool(0.1) {
            if family() == Family::V4 {
                frame[18..20].copy_from_slice(&seed.to_be_bytes());
            }
            let in_ip = by_family([15, 16, 17, 20, 21, 22], [15, 16, 17, 18, 19, 21]);
            let in_transport = by_family([4, 7, 8, 11, 12, 14, 16], [8, 11, 12, 13, 14, 15, 16]);
            let places = [&in_ip[..], &in_transport.map(|offset| transport() + offset)].concat();
            frame[*places.choose(rng).unwrap()] ^= 1 << rng.random_range(0..8);
            mend_checksum(&mut frame, 14);
        }
        frames.push((from, frame));
    }
    frames
}
