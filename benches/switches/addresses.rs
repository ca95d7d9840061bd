//! What IPv6 and prefixes cost in packet rate.
//!
//! With the path of another `mlsnet` in `MLSNET_BASELINE`, it also compares that one's program with ours.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::process::Command;

use mlsnet::unstable::packet::Addresses;
use mlsnet::unstable::pipeline::ProgramParameters;
use mlsnet::unstable::pipeline::wire::LabelHeader;
use mlsnet::unstable::policy::{Family, Port};

use crate::forwarding::{SWITCHES, Subject, policy, rates};
use crate::median;
use crate::rig::{Kind, Ran, Rig};

#[derive(Clone, Copy)]
struct Case {
    name: &'static str,
    family: Family,
    /// How many prefixes of each family the receiver has.
    prefixes: u32,
    /// The place in the list of the case to compare it with.
    reference: usize,
}

const CASES: [Case; 5] = [
    Case { name: "another mlsnet", family: Family::V4, prefixes: 10, reference: 0 },
    Case { name: "IPv4, 10 prefixes", family: Family::V4, prefixes: 10, reference: 0 },
    Case { name: "IPv6, 10 prefixes", family: Family::V6, prefixes: 10, reference: 1 },
    Case { name: "IPv4, 10,000 prefixes", family: Family::V4, prefixes: 10_000, reference: 1 },
    Case { name: "IPv6, 10,000 prefixes", family: Family::V6, prefixes: 10_000, reference: 2 },
];

/// The first address of a prefix, and its length. Lengths vary, as in a routing table.
fn prefix(family: Family, number: u32) -> (IpAddr, u32) {
    match family {
        Family::V4 => (Ipv4Addr::from_bits(0x0B00_0000 + (number << 12)).into(), 20 + number % 9),
        Family::V6 => {
            (Ipv6Addr::from_bits((0x2a00 << 112) + (u128::from(number) << 88)).into(), 40 + number % 25)
        }
    }
}

fn subject(case: Case, version: u8, hop: usize, number: u16, other: Option<&str>) -> Subject {
    let mut text = policy(&format!("version = {version}"), r#"subject = "a1", object = "b1""#, 1, 1);
    let all = Family::ALL
        .into_iter()
        .flat_map(|family| (0..case.prefixes).map(move |number| prefix(family, number)));
    let prefixes = Vec::from_iter(all.map(|(ip, length)| format!("{ip}/{length}")));
    text = text.replace(r#""10.0.1.1/16""#, r#"["10.0.1.1/16", "2001:db8::1"]"#);
    text = text
        .replace(r#""10.0.2.1/16""#, &format!(r#"["10.0.2.1/16", "2001:db8::2"], prefixes = {prefixes:?}"#));
    let apply = |rig: &Rig| match other {
        Some(other) => drop(Ran::of(Command::new(other).arg("apply").arg(rig.path())).exits(0)),
        None => drop(rig.json("apply")),
    };
    let mut rig = Rig::blank(Kind::Embedded, &text);
    apply(&rig);
    let first = Addresses::in_family(rig.host("a1"), rig.host("b1"), case.family);
    let frame =
        |dst_ip| Addresses { dst_ip, ..first }.udp(40_000, 7000, &vec![7; usize::from(first.mss(1500)) + 12]);
    let width = ProgramParameters::STOCK_WIDTH;
    let labelled = rig.inject(rig.host("a1").at, frame(first.dst_ip)).hops;
    // The packets go to as many as 1,000 prefixes in turn.
    let targets = (0..case.prefixes)
        .step_by((case.prefixes as usize / 1000).max(1))
        .map(|number| prefix(case.family, number).0);
    let frames = targets.chain([first.dst_ip]).map(frame).map(|frame| match hop {
        0 => frame,
        _ => LabelHeader::of_frame(&labelled[hop - 1].1, width).unwrap().onto(&frame, width),
    });
    let (switch, ports) = SWITCHES[hop];
    let (subject, address) =
        Subject::start(case.name.to_owned(), number, ports.map(Port), "--no-p4", frames.collect());
    rig.addresses.insert(switch.to_owned(), (address, 0));
    rig.save(&text);
    apply(&rig);
    subject
}

pub fn run() {
    let other = std::env::var("MLSNET_BASELINE").ok();
    let mut number = 100;
    println!("full-size UDP frames; each share is the median of the ratios within a round");
    for (version, hop) in [1, 2].into_iter().flat_map(|version| (0..3).map(move |hop| (version, hop))) {
        // A transit switch has no prefixes.
        let cases = &CASES[..if hop == 1 { 3 } else { 5 }];
        let start = |(place, &case): (usize, &Case)| {
            number += 1;
            subject(case, version, hop, number, other.as_deref().filter(|_| place == 0))
        };
        let rates = rates(&Vec::from_iter(cases.iter().enumerate().map(start)));
        println!("{}, {} state", SWITCHES[hop].0, if version == 1 { "without" } else { "with" });
        for (case, own) in cases.iter().zip(&rates).skip(1) {
            let share = median(&Vec::from_iter(
                own.iter().zip(&rates[case.reference]).map(|(own, reference)| own / reference),
            ));
            let reference =
                if case.reference == 0 && other.is_none() { "itself" } else { CASES[case.reference].name };
            println!(
                "  {:<22} {:>6.0} packets/s  {:>3.0}% of {reference}",
                case.name,
                median(own),
                100.0 * share
            );
        }
    }
}
