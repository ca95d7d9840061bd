//! The encoding gives the same bytes and the same state as the engine, for real entries and a run of packets.

use mlsnet::unstable::packet::{Addresses, Conversation, Probe, tagged};
use mlsnet::unstable::pipeline::Variant;
use mlsnet::unstable::plan::{self, Options};
use mlsnet::unstable::policy::access::Packet;
use mlsnet::unstable::policy::{Family, Peer, Policy, Port, SwitchPort};
use mlsnet::unstable::runtime::DesiredState;
use mlsnet::unstable::switch::Schema;
use mlsnet::unstable::switch::engine::{Machine, Tables};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::bits::{Bits, all, concat};
use crate::encoding::{Input, Run, Switch};
use crate::replay::{Outcome, Surroundings};
use crate::rig::{DATAGRAM, PING, mend_checksum, scaled, syn};
use crate::solver::solve;

const POLICY: &str = include_str!("policy.toml");

pub fn test(variant: Variant) {
    let policy = Policy::parse(&format!("stateful = {}\n{POLICY}", variant == Variant::Stateful)).unwrap();
    let desired = DesiredState::new(&policy, plan::plan(&policy, &Options::default())).unwrap();
    let switch = Switch::new(desired.program.clone(), None);
    let run = Run::new(&switch, Input::any());
    let tables = desired.entries.map(|entries| {
        let (schema, mut tables) =
            (Schema::new(&switch.code, &switch.program.p4info).unwrap(), switch.code.fresh_tables());
        for entry in entries.iter().map(|(key, action)| switch.program.codec.encode(key, Some(action))) {
            let table = schema.table(entry.table_id).unwrap();
            tables[table.index].insert(table.key(&entry).unwrap(), table.call(&entry).unwrap()).unwrap();
        }
        tables
    });

    let mut states = policy.switches.map(|_| Surroundings::default());
    let (mut rng, mut compared) = (ChaCha8Rng::seed_from_u64(1), [0; 2]);
    for (mut at, mut frame) in frames(&policy) {
        loop {
            let around = &mut states[at.switch];
            around.timestamp += rng.random_range(0..100_000);
            // Each comparison is a run of the solver, so the quick test makes only some.
            if rng.random_ratio(1, scaled(40, 1)) {
                let mut damaged = frame.clone();
                damaged[rng.random_range(12..frame.len().min(80))] ^= 1 << rng.random_range(0..8);
                mend_checksum(&mut damaged, 14);
                for frame in [&frame, &damaged] {
                    compared[usize::from(compare(&run, &tables[at.switch], around.clone(), at, frame))] += 1;
                }
            }
            let mut machine = Machine::new(&switch.code, Machine::DROP_PORT);
            let Some((port, sent)) = machine.run(&switch.code, &tables[at.switch], at.port.0, &frame, around)
            else {
                break;
            };
            let out = SwitchPort { port: Port(port), ..at };
            let Some(Peer::Link(link)) = policy.peer_at(out) else { break };
            (at, frame) = (policy.links[link].from(at.switch)[1], sent.to_vec());
        }
    }
    assert!(
        compared.iter().all(|&count| count >= 2),
        "{compared:?} dropped and sent are too few to show anything"
    );
}

/// Discovery and a short conversation of each protocol, between each two hosts and in each family.
fn frames(policy: &Policy) -> Vec<(SwitchPort, Vec<u8>)> {
    let mut frames = Vec::new();
    for (flow, family) in policy.flows.values().flat_map(|flow| Family::ALL.map(|family| (flow, family))) {
        let [subject, object] = [flow.subject, flow.object].map(|host| &policy.hosts[host]);
        let [src_ip, dst_ip] = [subject, object].map(|host| host.ip_in(family).unwrap());
        let addresses = Addresses { src_ip, dst_ip, ..Addresses::between(subject, object) };
        frames.push((subject.at, tagged(Probe::bare(subject.at, addresses, None).frame(0), subject.vlan)));
        for packet in [syn(80), DATAGRAM, PING].into_iter().filter_map(|it: Packet| it.in_family(family)) {
            match Conversation::new(policy, [flow.subject, flow.object], addresses, packet) {
                Some(it) => {
                    frames.extend(it.steps().into_iter().map(|step| (policy.hosts[step.from].at, step.frame)))
                }
                None => frames.extend([
                    (subject.at, tagged(addresses.frame(packet, b"data"), subject.vlan)),
                    (
                        object.at,
                        tagged(addresses.reversed().frame(packet.answer().unwrap(), &[]), object.vlan),
                    ),
                ]),
            }
        }
    }
    frames
}

/// Returns whether the frame goes out.
fn compare(run: &Run, tables: &Tables, mut around: Surroundings, at: SwitchPort, frame: &[u8]) -> bool {
    let (switch, before) = (run.switch, around.registers.clone());
    around.found.clear();
    let mut machine = Machine::new(&switch.code, Machine::DROP_PORT);
    let output = machine.run(&switch.code, tables, at.port.0, frame, &mut around);

    let start = (0..Input::PARSED_BYTES).map(|at| format!("{:08b}", frame.get(at).unwrap_or(&0)));
    let mut facts = vec![
        run.input.port.is(u128::from(at.port.0)),
        run.input.start.is(Bits::from_digits(start.collect())),
        run.input.length.is(frame.len() as u128),
        run.input.timestamp.is(u128::from(around.timestamp)),
        switch.is_like_bmv2(&run.observed()),
    ];
    facts.extend(run.meters.iter().chain(&run.direct_meters).map(|meter| meter.value.is(0)));
    for read in &run.reads {
        let cells = before.cells().filter(|((register, _), _)| *register == read.array);
        facts.push(read.value.is(cells.fold(
            Bits::number(0, read.value.width()),
            |others, ((_, index), words)| {
                read.index.is(index as u128).choose(Bits::from_words(words, others.width()), others)
            },
        )));
    }
    // The encoding must apply the same tables, with the same keys. Then it is given the same entries.
    let mut agreements = Vec::new();
    for (is_applied, entry) in &run.lookups {
        agreements.push(is_applied.is(Bits::from(around.found.contains_key(&entry.table))));
        let Some((words, call)) = around.found.get(&entry.table) else { continue };
        let key = entry.key.iter().zip(words).map(|(field, &word)| Bits::number(word, field.width()));
        agreements.push(concat(key).is(concat(entry.key.clone())));
        facts.push(call.as_ref().map_or(!entry.exists(), |call| {
            let arguments = entry.arguments(&switch.code.actions[call.action]).into_iter();
            let same =
                arguments.map(|(at, value)| value.is(Bits::from_words(&call.arguments[at.words()], at.bits)));
            entry.has_choice(call.choice) & all(same)
        }));
    }
    let agrees = all(agreements);
    let model = solve(&facts, &[run.observed(), vec![agrees]].concat()).unwrap();
    assert!(model.holds(agrees), "the lookups differ for {frame:02x?}");
    assert_eq!(
        run.predicted(&model, frame, before),
        Outcome::new(output, &around.registers),
        "for {frame:02x?}"
    );
    output.is_some()
}
