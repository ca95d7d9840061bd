//! Cables between the switches of a [`Rig`], which carry frames as they come, as real ones do.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use mlsnet::unstable::policy::{Port, SwitchId, SwitchPort};
use mlsnet::unstable::proto::bm::PacketStreamRequest;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;

use super::{Rig, Tap};

#[derive(Clone, Default)]
pub struct Wires {
    pub tap: Tap,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    far: BTreeMap<SwitchPort, SwitchPort>,
    cut: BTreeSet<SwitchPort>,
    inputs: BTreeMap<SwitchId, (u64, mpsc::Sender<PacketStreamRequest>)>,
}

impl Wires {
    /// Takes the packet stream of every switch, and takes it again whenever it breaks.
    pub fn plug(rig: &Rig) -> Self {
        let wires = Self::default();
        let ends = rig
            .policy
            .links
            .values()
            .flat_map(|link| [(link.ends[0], link.ends[1]), (link.ends[1], link.ends[0])]);
        wires.state.lock().unwrap().far = ends.collect();
        for (switch, node) in rig.testbed.nodes.iter() {
            let (wires, mut client, device_id) = (wires.clone(), node.packet_stream(), node.device_id);
            rig.runtime.spawn(async move {
                loop {
                    let (input, frames) = mpsc::channel(1024);
                    wires.state.lock().unwrap().inputs.insert(switch, (device_id, input));
                    if let Ok(mut output) = client.packet_stream(ReceiverStream::new(frames)).await {
                        while let Ok(Some(sent)) = output.get_mut().message().await {
                            wires.carry(SwitchPort { switch, port: Port(sent.port as u16) }, sent.packet);
                        }
                    }
                    tokio::time::sleep(Duration::from_millis(20)).await;
                }
            });
        }
        wires
    }

    fn carry(&self, from: SwitchPort, frame: Vec<u8>) {
        let state = self.state.lock().unwrap();
        let far = state.far.get(&from).copied().filter(|_| !state.cut.contains(&from));
        drop(state);
        self.tap.record(from, &frame);
        far.into_iter().for_each(|far| self.send(far, &frame));
    }

    pub fn send(&self, at: SwitchPort, frame: &[u8]) {
        self.tap.record(at, frame);
        if let Some((device_id, input)) = self.state.lock().unwrap().inputs.get(&at.switch) {
            let _ = input.try_send(PacketStreamRequest {
                id: 0,
                device_id: *device_id,
                port: at.port.0.into(),
                packet: frame.to_vec(),
            });
        }
    }

    /// Cuts or mends the cable at a port.
    pub fn set(&self, at: SwitchPort, is_up: bool) {
        let mut state = self.state.lock().unwrap();
        for end in [at, state.far[&at]] {
            let _ = if is_up { state.cut.remove(&end) } else { state.cut.insert(end) };
        }
    }

    /// Lays a cable between two ports, whatever was in them.
    pub fn join(&self, a: SwitchPort, b: SwitchPort) {
        let far = &mut self.state.lock().unwrap().far;
        far.retain(|near, far| ![a, b].contains(near) && ![a, b].contains(far));
        far.extend([(a, b), (b, a)]);
    }

    /// Exchanges the plugs in two link ports.
    pub fn swap(&self, a: SwitchPort, b: SwitchPort) {
        let [beyond_a, beyond_b] = [a, b].map(|end| self.state.lock().unwrap().far[&end]);
        self.join(a, beyond_b);
        self.join(b, beyond_a);
    }
}
