//! A policy's switches without root, with packets carried one hop at a time.

use std::collections::BTreeMap;
use std::ops::{Deref, DerefMut};
use std::sync::OnceLock;
use std::time::Duration;

use mlsnet::unstable::pipeline::{
    Action, Capacity, Change, Entries, Key, Program, ProgramParameters, Reason, Table, Variant,
};
use mlsnet::unstable::policy::access::Packet;
use mlsnet::unstable::policy::{IdVec, Policy, SwitchId, SwitchPort};
use mlsnet::unstable::proto::p4;
use mlsnet::unstable::proto::p4::p4_runtime_client::P4RuntimeClient;
use mlsnet::unstable::runtime::{
    Arbitration, Client, ElectionId, Fault, Session, Target, Traffic, WriteCounts,
};
use mlsnet::unstable::testbed::{Journey, Kind, Testbed};
use tokio::runtime::Runtime;

use super::Site;

pub struct Rig {
    pub site: Site,
    pub testbed: Testbed,
    pub runtime: Runtime,
    readers: OnceLock<IdVec<SwitchId, Client>>,
}

impl Rig {
    pub const TIMEOUT: Duration = crate::support::sessions::TIMEOUT;

    pub fn program() -> &'static Program {
        Self::stock(Variant::Stateless)
    }

    pub fn program_for(policy: &Policy) -> &'static Program {
        Self::stock(Variant::new(policy.stateful))
    }

    fn stock(variant: Variant) -> &'static Program {
        static STOCK: [OnceLock<Program>; Variant::ALL.len()] = [const { OnceLock::new() }; _];
        STOCK[variant as usize].get_or_init(|| Program::new(ProgramParameters::stock(variant)).unwrap())
    }

    pub fn blank(kind: Kind, policy: &str) -> Self {
        let (mut site, runtime) = (Site::new(policy), Runtime::new().unwrap());
        let testbed = runtime.block_on(Testbed::start(&site.policy, kind)).unwrap();
        let nodes = site.policy.switches.values().zip(testbed.nodes.values());
        site.addresses =
            nodes.map(|(switch, node)| (switch.name.clone(), (node.grpc, node.device_id))).collect();
        site.save(policy);
        Self { site, testbed, runtime, readers: OnceLock::new() }
    }

    pub fn loaded(kind: Kind, policy: &str) -> Self {
        let rig = Self::blank(kind, policy);
        rig.json("apply --timeout 60s");
        rig
    }

    /// Switches that run the policy's program with tables of 1,024 entries, which a test can afford to fill.
    pub fn cramped(kind: Kind, policy: &str) -> Self {
        let rig = Self::blank(kind, policy);
        let mut capacity = Capacity::NONE;
        Table::ALL.into_iter().for_each(|table| capacity.make_room(table, 1024));
        let program = Program::new(ProgramParameters { capacity, ..Self::program().parameters }).unwrap();
        for switch in rig.policy.switches.values() {
            let session = rig.session(&switch.name, Arbitration::IfVacant);
            rig.runtime.block_on(session.client.stage(program.config())).unwrap();
            assert!(rig.runtime.block_on(session.client.commit()).unwrap());
        }
        rig
    }

    pub fn target(&self, switch: &str) -> Target {
        Target::of(&self.policy.switches[self.switch(switch)])
    }

    pub fn session(&self, switch: &str, arbitration: Arbitration) -> Session {
        self.runtime
            .block_on(Session::join(&self.target(switch), Self::TIMEOUT, arbitration, None, Self::program()))
            .unwrap()
    }

    pub fn entries(&self, switch: &str) -> Entries {
        self.session(switch, Arbitration::Reader).loaded().unwrap().entries.clone()
    }

    /// Sets or deletes one entry behind the tool's back.
    pub fn tamper(&self, switch: &str, key: Key, new: Option<Action>) {
        let mut session = self.session(switch, Arbitration::TakeOver);
        let change = Change { old: session.loaded().unwrap().entries.get(&key).cloned(), key, new };
        self.runtime.block_on(session.write(&[change], &mut WriteCounts::default())).unwrap();
    }

    /// Deletes an entry under the primary's own election id, so that it stays primary.
    pub fn tamper_unseen(&self, switch: &str, key: Key) {
        let (target, client) = (self.target(switch), &self.readers()[self.switch(switch)]);
        let entity = p4::entity::Entity::TableEntry(Self::program().codec.encode(&key, None));
        let updates = vec![p4::Update {
            r#type: p4::update::Type::Delete.into(),
            entity: Some(p4::Entity { entity: Some(entity) }),
        }];
        // The primary may raise its id between the look and the write, or delete the entry itself.
        super::eventually("the entry is deleted", || {
            let is_deleted = self.runtime.block_on(async {
                let Err(Fault::OtherPrimary(id)) = client.check_vacant().await else { return false };
                let (device_id, election_id, updates) = (target.device_id, Some(id.into()), updates.clone());
                let request = p4::WriteRequest { device_id, election_id, updates, ..Default::default() };
                self.raw_client(switch).await.write(request).await.is_ok()
            });
            is_deleted || !self.entries(switch).contains_key(&key)
        });
    }

    async fn raw_client(&self, switch: &str) -> P4RuntimeClient<tonic::transport::Channel> {
        P4RuntimeClient::connect(format!("http://{}", self.target(switch).address)).await.unwrap()
    }

    /// Becomes primary as another tool would, with an election id that never rises, until the
    /// result is dropped.
    pub fn foreign_primary(&self, switch: &str, id: u128) -> impl Sized + use<> {
        let (device_id, election_id) = (self.target(switch).device_id, Some(ElectionId(id).into()));
        let bid = p4::MasterArbitrationUpdate { device_id, election_id, status: None };
        let (outbound, requests) = tokio::sync::mpsc::channel(1);
        outbound
            .try_send(p4::StreamMessageRequest {
                update: Some(p4::stream_message_request::Update::Arbitration(bid)),
            })
            .unwrap();
        self.runtime.block_on(async {
            let requests = tokio_stream::wrappers::ReceiverStream::new(requests);
            let mut inbound =
                self.raw_client(switch).await.stream_channel(requests).await.unwrap().into_inner();
            inbound.message().await.unwrap();
            (outbound, inbound)
        })
    }

    pub fn stop(&mut self, switch: &str) {
        let _inside = self.runtime.enter();
        self.testbed.nodes[self.site.switch(switch)].stop();
    }

    pub fn restart(&mut self, switch: &str) {
        self.runtime.block_on(self.testbed.nodes[self.site.switch(switch)].restart()).unwrap();
    }

    pub fn inject(&self, at: SwitchPort, frame: Vec<u8>) -> Journey {
        self.runtime.block_on(self.testbed.send([(at, frame)])).unwrap().remove(0)
    }

    pub fn send(&self, from: &str, to: &str, packet: Packet) -> Journey {
        self.inject(self.host(from).at, self.frame(from, to, packet))
    }

    /// Whether the packet arrives. If it does, it must be unchanged and arrive nowhere else.
    #[track_caller]
    pub fn delivers(&self, from: &str, to: &str, packet: Packet) -> bool {
        let exits = self.send(from, to, packet).exits;
        assert!(
            exits.is_empty() || exits == [(self.host(to).at, self.frame(from, to, packet))],
            "{exits:02x?}"
        );
        !exits.is_empty()
    }

    /// The switches that were sent the packet over a link.
    pub fn route(&self, journey: &Journey) -> Vec<&str> {
        journey.hops.iter().map(|(at, _)| self.policy.switches[at.switch].name.as_str()).collect()
    }

    pub fn readers(&self) -> &IdVec<SwitchId, Client> {
        let connect =
            |switch| self.runtime.block_on(Client::connect(&Target::of(switch), Self::TIMEOUT)).unwrap();
        self.readers.get_or_init(|| self.policy.switches.values().map(connect).collect())
    }

    pub fn drops(&self) -> BTreeMap<(SwitchId, Reason), Traffic> {
        let read = |(switch, client): (SwitchId, &Client)| {
            let drops = self.runtime.block_on(client.drops(&Self::program().codec)).unwrap();
            drops.into_iter().map(move |(reason, traffic)| ((switch, reason), traffic))
        };
        self.readers().iter().flat_map(read).collect()
    }

    /// Sends a frame that `switch` must drop and count, with no other counter of drops moving.
    #[track_caller]
    pub fn assert_drops(&self, at: SwitchPort, frame: Vec<u8>, switch: &str, reason: Reason) -> Journey {
        let packets =
            || BTreeMap::from_iter(self.drops().into_iter().map(|(cell, traffic)| (cell, traffic.packets)));
        let mut expected = packets();
        *expected.entry((self.switch(switch), reason)).or_default() += 1;
        let journey = self.inject(at, frame);
        assert_eq!(journey.exits, [], "it should be dropped as {reason:?}");
        assert_eq!(packets(), expected, "{switch} should count {reason:?}");
        journey
    }

    /// As [`assert_drops`](Self::assert_drops), for a host's packet at its own switch.
    #[track_caller]
    pub fn assert_refuses(&self, from: &str, frame: Vec<u8>, reason: Reason) {
        let at = self.host(from).at;
        let journey = self.assert_drops(at, frame, &self.policy.switches[at.switch].name, reason);
        assert_eq!(journey.hops, []);
    }
}

impl Deref for Rig {
    type Target = Site;

    fn deref(&self) -> &Site {
        &self.site
    }
}

impl DerefMut for Rig {
    fn deref_mut(&mut self) -> &mut Site {
        &mut self.site
    }
}
