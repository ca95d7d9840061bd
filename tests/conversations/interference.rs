//! Non-interference: two higher hosts that make the same few permitted choices, and fill everything
//! else at random, look the same from below.

use mlsnet::unstable::packet::Segment;
use mlsnet::unstable::testbed::Journey;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::ensure::{ensure, ensure_eq};
use crate::net::{ACK, Control, FIN, Net, RST, SYN};
use crate::rig::{Kind, by_family, mend_checksum, mss, scaled, transport};

crate::scenarios![what_a_higher_host_writes_changes_no_byte_below];

/// The ranges of windows that round to the same one. The range that rounds to 0 is left out, since such a
/// segment may be held back.
fn windows() -> [[u16; 2]; 5] {
    let full = mss() as u16;
    [[full / 4, full / 2 - 1], [full / 2, full - 1], [full, 8191], [8192, 32767], [32768, u16::MAX]]
}

fn what_a_higher_host_writes_changes_no_byte_below(kind: Kind) {
    let nets = [Net::new(kind), Net::new(kind)];
    for seed in 0..scaled(6, 100) {
        let [first, second] = [0, 1].map(|run| {
            let mut secrets = ChaCha8Rng::seed_from_u64(1000 + 2 * u64::from(seed) + run as u64);
            Control::all(&nets[run]).map(|control| {
                let control = Control {
                    port: 30_000 + seed,
                    higher_start: secrets.random_range(0..1 << 31),
                    ..control
                };
                converse(&control, &mut ChaCha8Rng::seed_from_u64(seed.into()), &mut secrets)
            })
        });
        ensure_eq!(first, second, "seed {seed}");
        ensure!(
            first.iter().flatten().all(|journey| journey.exits.len() == 1),
            "seed {seed}: a segment was lost"
        );
        nets.iter().for_each(|net| net.wait(std::time::Duration::from_millis(63)));
    }
}

/// Returns every frame that the higher host's segments became, on each link and at the lower host.
fn converse(control: &Control, choices: &mut ChaCha8Rng, secrets: &mut ChaCha8Rng) -> Vec<Journey> {
    let mut seen = Vec::new();
    let mut send = |choices: &mut ChaCha8Rng, flags, segments: u32| {
        let [low, high] = *windows().choose(choices).unwrap();
        let beyond = if flags & SYN == 0 { secrets.random_range(0..mss()) } else { 0 };
        let mut segment = control.down(flags, segments * mss() + beyond);
        segment.window = secrets.random_range(low..=high);
        // A reset must be within the window, which a FIN and its payload move.
        if flags & (RST | FIN) != 0 {
            segment.seq += secrets.random_range(0..30_000) + if flags & RST != 0 { 31_000 } else { 0 };
        } else if flags & SYN == 0 {
            segment.seq = secrets.random();
        }
        if flags & ACK == 0 {
            segment.ack = secrets.random();
        }
        seen.push(control.net.journey(control.higher, filled(control, segment, secrets)));
    };
    if control.higher_opens {
        send(choices, SYN, 0);
        control.send_up(control.up(SYN | ACK, 0, &[]));
    } else {
        control.send_up(control.up(SYN, 0, &[]));
        send(choices, SYN | ACK, 0);
    }
    let (mut sent, mut acknowledged) = (0, 0);
    for _ in 0..5 {
        let more = choices.random_range(1..4);
        control.upload(sent..sent + more);
        sent += more;
        acknowledged = choices.random_range(acknowledged + 1..=sent);
        send(choices, ACK, acknowledged);
    }
    for &flags in *[&[FIN | ACK][..], &[RST], &[FIN | ACK, RST]].choose(choices).unwrap() {
        send(choices, flags, acknowledged);
    }
    seen
}

/// The segment, with every field that is not a permitted choice filled at random.
fn filled(control: &Control, segment: Segment, secrets: &mut ChaCha8Rng) -> Vec<u8> {
    let mut noise = |most: usize, unit: usize| {
        let length = secrets.random_range(0..=most) * unit;
        Vec::from_iter((0..length).map(|_| secrets.random::<u8>()))
    };
    let (options, payload, trailer) = (noise(10, 4), noise(200, 1), noise(30, 1));
    let mut frame = control.net.between(control.higher, control.lower).tcp_with(
        Segment { payload: &payload, ..segment },
        &options,
        0,
    );
    // In IPv4: TOS, identifier, flags and TTL. In IPv6: traffic class, flow label and hop limit.
    let in_ip = by_family(
        [(15, 0xFF), (18, 0xFF), (19, 0xFF), (20, 0xC0), (22, 0xFF)],
        [(14, 0x0F), (15, 0xFF), (16, 0xFF), (17, 0xFF), (21, 0xFF)],
    );
    // The reserved bits, the other flags, the checksum and the urgent pointer.
    let in_tcp = [(12, 0x0F), (13, 0xE8), (16, 0xFF), (17, 0xFF), (18, 0xFF), (19, 0xFF)];
    let destination_mac = (0..6).map(|at| (at, 0xFF));
    for (at, bits) in destination_mac.chain(in_ip).chain(in_tcp.map(|(at, bits)| (transport() + at, bits))) {
        frame[at] ^= secrets.random::<u8>() & bits;
    }
    mend_checksum(&mut frame, 14);
    [frame, trailer].concat()
}
