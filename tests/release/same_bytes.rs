//! Without state, hosts get the same bytes from today's program as from those of release 0.2.0.
//!
//! Both run in the embedded switch's engine.
//! The `switches` and `conversations` suites show that BMv2 gives the same bytes as that engine.

use mlsnet::unstable::packet::discovery;
use mlsnet::unstable::plan::{Options, plan};
use mlsnet::unstable::policy::{IdVec, Peer, Policy, Port, SwitchId, SwitchPort};
use mlsnet::unstable::proto::{info, p4};
use mlsnet::unstable::runtime::DesiredState;
use mlsnet::unstable::switch::Schema;
use mlsnet::unstable::switch::engine::{Code, Externs, Machine, Registers, Table};

use crate::compiled::Compiled;
use crate::rig::scaled;
use crate::support::Suite;
use crate::traffic::{Sent, sequence};

pub fn add(suite: &mut Suite) {
    for name in Compiled::names_of_0_2_0().into_iter().filter(|name| !name.starts_with("stateful")) {
        suite.add(format!("0.2.0::hosts_get_the_same_bytes_under_{name}"), &[], move || {
            hosts_get_the_same_bytes(&Compiled::by_0_2_0(&name))
        });
    }
}

#[derive(Default)]
struct State(Registers);

impl Externs for State {
    fn registers(&mut self) -> &mut Registers {
        &mut self.0
    }

    fn now(&self) -> u64 {
        0
    }
}

struct Network<'a> {
    policy: &'a Policy,
    code: Code,
    machine: Machine,
    switches: IdVec<SwitchId, (Vec<Table>, State)>,
}

impl<'a> Network<'a> {
    fn new(
        policy: &'a Policy,
        json: &str,
        p4info: &info::P4Info,
        entries: &IdVec<SwitchId, Vec<p4::TableEntry>>,
    ) -> Self {
        let code = Code::load(json.as_bytes()).unwrap();
        let schema = Schema::new(&code, p4info).unwrap();
        let switches = entries.map(|entries| {
            let mut tables = code.fresh_tables();
            for entry in entries {
                let table = schema.table(entry.table_id).unwrap();
                assert!(
                    tables[table.index].insert(table.key(entry).unwrap(), table.call(entry).unwrap()).is_ok()
                );
            }
            (tables, State::default())
        });
        Self { policy, machine: Machine::new(&code, Machine::DROP_PORT), code, switches }
    }

    /// Where the frame leaves the network, and as what.
    fn carry(&mut self, sent: &Sent) -> Option<(SwitchPort, Vec<u8>)> {
        let mut at = sent.at;
        let mut frame = sent.frame.clone();
        loop {
            let (tables, state) = &mut self.switches[at.switch];
            let (port, output) = self.machine.run(&self.code, tables, at.port.0, &frame, state)?;
            frame = output.to_vec();
            at.port = Port(port);
            match self.policy.peer_at(at) {
                Some(Peer::Link(link)) => at = self.policy.links[link].from(at.switch)[1],
                _ => return Some((at, frame)),
            }
        }
    }
}

fn hosts_get_the_same_bytes(release: &Compiled) {
    let policy = &release.policy;
    let DesiredState { program, entries, .. } =
        DesiredState::new(policy, plan(policy, &Options::default())).unwrap();
    let entries = entries
        .map(|entries| entries.iter().map(|(key, action)| program.codec.encode(key, Some(action))).collect());
    let mut old = Network::new(policy, &release.json, &release.p4info, &release.entries);
    let mut new = Network::new(policy, &program.json, &program.p4info, &entries);

    let mut compared = 0;
    let mut delivered = 0;
    for seed in 0..scaled(100, 5000) {
        for (index, sent) in sequence(policy, seed).iter().enumerate() {
            // That release did not answer a host that asked for a neighbour from another address than its own.
            if discovery::target(&sent.frame).is_some() && old.carry(sent).is_none() {
                continue;
            }
            let exit = new.carry(sent);
            assert!(
                exit == old.carry(sent),
                "seed {seed}, frame {index}: {:02x?} now gives {exit:02x?}",
                sent.frame
            );
            compared += 1;
            delivered += usize::from(exit.is_some());
        }
    }
    println!("{compared} frames compared, {delivered} delivered");
    assert!(delivered > compared / 10, "the sequences were too tame to show anything");
}
