//! A network without root: a switch for each of the policy's, with packets carried between them
//! over the switches' packet streams.

mod bmv2;
mod conversations;
mod judge;
mod node;
mod probes;
mod relay;
mod results;

use std::collections::BTreeMap;

use futures::future::try_join_all;

pub use bmv2::{BMV2, Bmv2, Build};
pub use conversations::make_testable;
pub use node::{Kind, Node, TestbedError};
pub use relay::relay;
pub use results::{Mismatch, Reach, TestResults};

use crate::policy::{IdVec, Peer, Policy, SwitchId, SwitchPort};

/// A packet is taken to be in a loop after this many hops more than the network has switches.
const SPARE_HOPS: usize = 2;

pub struct Testbed {
    pub kind: Kind,
    pub nodes: IdVec<SwitchId, Node>,
    /// The far end of each link port.
    cables: BTreeMap<SwitchPort, SwitchPort>,
}

/// All that became of one packet.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Journey {
    /// Each time that it crossed a link: the port at which it arrived, and the frame.
    pub hops: Vec<(SwitchPort, Vec<u8>)>,
    /// Each time that it left by a port that is not a link.
    pub exits: Vec<(SwitchPort, Vec<u8>)>,
}

impl Testbed {
    /// Starts blank switches on free loopback ports.
    pub async fn start(policy: &Policy, kind: Kind) -> Result<Self, TestbedError> {
        let nodes = try_join_all(policy.switches.values().map(|switch| Node::start(kind, switch))).await?;
        let mut testbed = Self { kind, nodes: nodes.into_iter().collect(), cables: BTreeMap::new() };
        for (switch, ports) in policy.switches.iter().map(|(id, switch)| (id, &switch.ports)) {
            for &peer in ports.values() {
                if let Peer::Link(link) = peer {
                    let [near, far] = policy.links[link].from(switch);
                    testbed.cables.insert(near, far);
                }
            }
        }
        Ok(testbed)
    }

    /// Rewrites the switch addresses in a policy to those of this testbed. It must have the same switches.
    pub fn adopt(&self, policy: &mut Policy) {
        for (switch, node) in policy.switches.values_mut().zip(self.nodes.values()) {
            (switch.grpc, switch.tls) = (node.grpc.to_string(), None);
        }
    }

    /// Sends frames into ports, and follows each until it has left the network or been dropped.
    pub async fn send(
        &self,
        frames: impl IntoIterator<Item = (SwitchPort, Vec<u8>)>,
    ) -> Result<Vec<Journey>, TestbedError> {
        let mut moving: Vec<_> = frames.into_iter().enumerate().collect();
        let mut journeys = vec![Journey::default(); moving.len()];
        for _ in 0..self.nodes.len() + SPARE_HOPS {
            let mut arriving = BTreeMap::<SwitchId, (Vec<_>, Vec<_>)>::new();
            for (journey, (at, frame)) in moving.drain(..) {
                let (owners, frames) = arriving.entry(at.switch).or_default();
                owners.push(journey);
                frames.push((at.port, frame));
            }
            let outputs = try_join_all(
                arriving.iter().map(|(&switch, (_, frames))| self.nodes[switch].exchange(frames)),
            )
            .await?;
            for ((&switch, (owners, _)), outputs) in arriving.iter().zip(outputs) {
                for (input, port, frame) in outputs {
                    let (near, journey) = (SwitchPort { switch, port }, owners[input]);
                    match self.cables.get(&near) {
                        Some(&far) => {
                            journeys[journey].hops.push((far, frame.clone()));
                            moving.push((journey, (far, frame)));
                        }
                        None => journeys[journey].exits.push((near, frame)),
                    }
                }
            }
        }
        Ok(journeys)
    }
}
