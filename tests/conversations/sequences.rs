//! The same random sequences of packets through BMv2 and through the embedded switch.

use std::time::{Duration, Instant};

use mlsnet::unstable::packet::{self, Segment};
use mlsnet::unstable::policy::access::Packet;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::net::{ACK, Control, FIN, Net, RST, SYN, fragments};
use crate::rig::{Kind, PAYLOAD, mend_checksum, scaled};
use crate::support::{BMV2, Suite};

const LENGTH: usize = 50;

pub fn add(suite: &mut Suite) {
    suite.add("both::random_sequences_give_the_same_bytes", &[BMV2], random_sequences);
}

fn random_sequences() {
    let nets = [Net::new(Kind::Bmv2), Net::new(Kind::Embedded)];
    let (mut compared, mut delivered) = (0, 0);
    for seed in 0..scaled(40, 1000) {
        let (frames, start) = (sequence(&nets[0], seed), Instant::now());
        let play =
            |net: &Net| Vec::from_iter(frames.iter().map(|(from, frame)| net.journey(from, frame.clone())));
        let [first, second] = nets.each_ref().map(play);
        // The two clocks tick at different moments, so after two seconds they may rightly differ.
        if start.elapsed() > Duration::from_secs(2) {
            continue;
        }
        for (index, (first, second)) in first.iter().zip(&second).enumerate() {
            assert_eq!(first, second, "seed {seed}, packet {index}: {:02x?}", frames[index]);
            for (_, frame) in first
                .exits
                .iter()
                .filter(|(at, _)| ["sensor", "feed"].map(|low| nets[0].host(low).at).contains(at))
            {
                assert!(
                    frame.len() <= 58
                        && matches!(packet::read(frame), Some((_, Packet::Tcp { payload: false, .. }))),
                    "seed {seed}: {frame:02x?} went down"
                );
            }
            delivered += first.exits.len();
        }
        compared += frames.len();
    }
    println!("{compared} packets compared, {delivered} delivered");
    assert!(compared >= 1000 && delivered > compared / 3, "the sequences were too tame to show anything");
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
        let size = *[0, 1, 100, 1460, 1460].choose(rng).unwrap();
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
        // The ports and the identifier stay, so that no sequence meets the state of an earlier one.
        if rng.random_bool(0.1) {
            frame[*[15, 16, 17, 20, 21, 22, 38, 41, 42, 45, 46, 48, 50].choose(rng).unwrap()] ^=
                1 << rng.random_range(0..8);
            mend_checksum(&mut frame, 14);
        }
        frames.push((from, frame));
    }
    frames
}
