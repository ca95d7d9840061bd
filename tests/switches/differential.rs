//! The same packets through the three switches, under random policies.

use mlsnet::unstable::packet::{self, Probe, discovery, vlan_of};
use mlsnet::unstable::pipeline::ProgramParameters;
use mlsnet::unstable::pipeline::wire::LabelHeader;
use mlsnet::unstable::policy::access::DHCP_REQUEST;
use mlsnet::unstable::policy::{Peer, Policy, Port, SwitchPort};
use mlsnet::unstable::runtime::Client;
use mlsnet::unstable::testbed::Journey;
use rand::Rng;

use crate::random::{PACKETS, RandomPolicy};
use crate::rig::{DATAGRAM, Kind, PAYLOAD, Rig, mend_checksum, scaled};
use crate::support::{BMV2, KERNEL, Suite};
use crate::transition::{Deployment, probes};

const MUTANTS_A_POLICY: usize = 2500;

type Input = (SwitchPort, Vec<u8>);

pub fn add(suite: &mut Suite) {
    suite.add("both::random_packets_give_the_same_bytes_and_counters", &[BMV2], || {
        run(&[Kind::Bmv2, Kind::Embedded])
    });
    suite.add("kernel::random_packets_give_the_same_bytes_and_counters", KERNEL, || {
        run(&[Kind::Kernel, Kind::Embedded])
    });
    suite.add("embedded::no_mutated_packet_of_a_host_leaks", &[], || run(&[Kind::Embedded]));
}

fn run(kinds: &[Kind]) {
    let mut rigs: Vec<_> = kinds.iter().map(|&kind| Rig::blank(kind, &RandomPolicy::cabling())).collect();
    let (mut sent, mut delivered, mut reasons) = (0, 0, std::collections::BTreeSet::new());
    for seed in 0..scaled(6, 80) {
        // The second half of the policies have endpoints. A new program starts its counters again.
        let mut random = RandomPolicy::drawing(seed, seed >= scaled(3, 40));
        for rig in &mut rigs {
            rig.save(&random.text());
            rig.runtime.block_on(Deployment::apply(&rig.policy, true));
        }
        let policy = &rigs[0].policy;
        let mut send = |inputs: &[Input]| {
            let journeys: Vec<_> = rigs
                .iter()
                .map(|rig| rig.runtime.block_on(rig.testbed.send(inputs.to_vec())).unwrap())
                .collect();
            for (index, input) in inputs.iter().enumerate() {
                assert!(
                    journeys.iter().all(|of_one| of_one[index] == journeys[0][index]),
                    "seed {seed}: they differ on {input:02x?}"
                );
                assert_permitted(policy, input, &journeys[0][index]);
                delivered += journeys[0][index].exits.len();
            }
            sent += inputs.len();
            journeys[0].clone()
        };

        let plain = well_formed(policy);
        let journeys = send(&plain);
        // Mutants of packets that get through are the ones that reach far into the pipeline.
        let passing = plain.iter().zip(journeys).filter(|(_, journey)| !journey.exits.is_empty());
        let parents: Vec<_> = passing
            .flat_map(|(input, journey)| journey.hops.into_iter().chain([input.clone()]))
            .chain(plain.iter().step_by(9).cloned())
            .collect();
        send(&Vec::from_iter((0..MUTANTS_A_POLICY).map(|_| mutant(&mut random, policy, &parents))));

        let counters = |rig: &Rig| {
            let arrivals = |client: &Client| {
                let arrivals = rig.runtime.block_on(client.arrivals(&Rig::program().codec)).unwrap();
                std::collections::BTreeMap::from_iter(arrivals)
            };
            (rig.drops(), rig.readers().map(arrivals))
        };
        rigs[1..].iter().for_each(|rig| assert_eq!(counters(rig), counters(&rigs[0]), "seed {seed}"));
        reasons.extend(rigs[0].drops().into_keys().map(|(_, reason)| reason));
    }
    println!("{sent} packets, {delivered} delivered, {} reasons to drop", reasons.len());
    assert!(
        sent >= scaled(8000, 100_000) && delivered > sent / 20 && reasons.len() >= 21,
        "the packets were too tame to show anything"
    );
}

fn well_formed(policy: &Policy) -> Vec<Input> {
    let probes = probes(policy, &PACKETS);
    let requests = probes
        .iter()
        .filter(|probe| probe.packet == Some(DATAGRAM))
        .map(|probe| Probe { packet: None, ..probe.clone() });
    let dhcp = requests.clone().step_by(5).map(|probe| Probe { packet: Some(DHCP_REQUEST), ..probe });
    probes.iter().cloned().chain(requests).chain(dhcp).map(|probe| (probe.at, probe.frame(0))).collect()
}

fn mutant(random: &mut RandomPolicy, policy: &Policy, parents: &[Input]) -> Input {
    let (mut at, mut frame) = random.pick(parents);
    let ip = vlan_of(&frame).map_or(14, |_| 18)
        + LabelHeader::of_frame(&frame, ProgramParameters::STOCK_WIDTH)
            .map_or(0, |_| LabelHeader::size(ProgramParameters::STOCK_WIDTH));
    for _ in 0..random.rng.random_range(1..=2) {
        let (somewhere, (_, other)) =
            (random.rng.random_range(0..frame.len().min(ip + 64)), random.pick(parents));
        match random.rng.random_range(0..12) {
            0 => frame.truncate(somewhere + 1),
            1 => frame.extend(&PAYLOAD[..somewhere % PAYLOAD.len()]),
            2 => {
                at.port = random.pick(&Vec::from_iter(
                    policy.switches[at.switch].ports.keys().copied().chain([Port(0), Port(300)]),
                ))
            }
            3 => frame = [&frame[..somewhere], other.get(somewhere..).unwrap_or(&[0])].concat(),
            4 if at.port != Port::CPU => {
                (frame, at.port) = ([&at.port.0.to_be_bytes()[..], &frame].concat(), Port::CPU)
            }
            5 | 6 => {
                frame[somewhere] = random.pick(&[0, 1, 6, 8, 17, 22, 44, 58, 0x45, 0x81, 135, 0xb6, 0xff])
            }
            _ => frame[somewhere] ^= 1 << random.rng.random_range(0..8),
        }
    }
    if at.port != Port::CPU && random.rng.random_bool(0.8) {
        mend_checksum(&mut frame, ip);
    }
    (at, frame)
}

/// Whatever a host sends, what comes out is an answer to itself or a packet that the policy permits.
fn assert_permitted(policy: &Policy, (at, frame): &Input, journey: &Journey) {
    let is_request = discovery::target(frame).is_some();
    for (exit, arrived) in journey.exits.iter().filter(|_| policy.peer_at(*at) == Some(Peer::Hosts)) {
        if is_request {
            assert_eq!((exit, vlan_of(arrived)), (at, vlan_of(frame)), "{frame:02x?}");
            continue;
        }
        let (addresses, packet) =
            packet::read(arrived).unwrap_or_else(|| panic!("{frame:02x?} became {arrived:02x?}"));
        let [from, to] = [addresses.src_ip, addresses.dst_ip].map(|ip| policy.host_with(ip).unwrap());
        let places = [from, to].map(|host| &policy.hosts[host]).map(|host| (host.at, host.vlan, host.mac));
        assert_eq!(
            places,
            [(*at, vlan_of(frame), addresses.src_mac), (*exit, vlan_of(arrived), addresses.dst_mac)]
        );
        assert!(policy.permits(from, to, packet).is_ok(), "{frame:02x?} leaked");
    }
}
