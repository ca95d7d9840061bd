//! A live network for a controller to look after: in Mininet, or without root.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::ops::{Deref, DerefMut};
use std::time::{Duration, Instant};

use mlsnet::unstable::policy::SwitchId;
use serde_json::Value;

use super::{DATAGRAM, Kind, Lab, Rig, Running, Sighting, Site, Tap, Wires, contains, eventually};

enum Backend {
    Mininet(Lab),
    Rootless(Rig, Wires),
}

pub struct Network {
    backend: Backend,
    tap: Tap,
    seen: Vec<Sighting>,
    sent: u64,
}

/// The bytes that identify one test datagram.
pub type Mark = [u8; 16];

impl Network {
    pub fn in_mininet(kind: Kind, policy: &str) -> Self {
        let lab = Lab::start(kind, policy, "");
        let tap = lab.tap(&Vec::from_iter(lab.policy.switches.values().map(|switch| switch.name.as_str())));
        Self { backend: Backend::Mininet(lab), tap, seen: Vec::new(), sent: 0 }
    }

    pub fn rootless(kind: Kind, policy: &str) -> Self {
        let rig = Rig::blank(kind, policy);
        let wires = Wires::plug(&rig);
        Self { tap: wires.tap.clone(), backend: Backend::Rootless(rig, wires), seen: Vec::new(), sent: 0 }
    }

    /// Starts `serve`, with its audit log in `NAME.jsonl`.
    pub fn serve(&self, name: &str, flags: &str) -> Running {
        self.spawn(&format!("serve --audit {name}.jsonl --metrics 0 {flags}"), &format!("{name}.log"))
    }

    /// The lines of an audit log that have all the fields of `pattern`.
    pub fn events(&self, name: &str, pattern: &Value) -> Vec<Value> {
        let fits =
            |event: &Value| pattern.as_object().unwrap().iter().all(|(key, value)| event[key] == *value);
        let log = self.read(&format!("{name}.jsonl"));
        log.split_inclusive('\n')
            .filter(|line| line.ends_with('\n'))
            .map(|line| serde_json::from_str(line).unwrap())
            .filter(fits)
            .collect()
    }

    #[track_caller]
    pub fn expect(&self, name: &str, pattern: Value) -> Value {
        eventually(&pattern.to_string(), || !self.events(name, &pattern).is_empty());
        self.events(name, &pattern).remove(0)
    }

    /// The whole HTTP response of the controller `name` to a GET of `route`.
    pub fn get(&self, name: &str, route: &str) -> String {
        let log = self.read(&format!("{name}.log"));
        let address = log.split_once("http://").and_then(|(_, rest)| rest.split_once('/')).unwrap().0;
        let (mut stream, mut response) =
            (self.inside(|| TcpStream::connect(address).unwrap()), String::new());
        write!(stream, "GET {route} HTTP/1.0\r\n\r\n")
            .and_then(|()| stream.read_to_string(&mut response))
            .unwrap();
        response
    }

    /// Waits until the controller has loaded every switch, and has proven every link.
    pub fn wait_until_healthy(&self, name: &str) {
        self.expect(name, serde_json::json!({ "event": "primary" }));
        let signs = [r#""healthy":true"#, r#""links_down":[]"#];
        eventually("the controller is healthy", || {
            let health = self.get(name, "/health");
            signs.iter().all(|sign| health.contains(sign))
        });
    }

    pub fn send_frame(&self, from: &str, frame: &[u8]) {
        match &self.backend {
            Backend::Mininet(lab) => lab.send(from, frame),
            Backend::Rootless(rig, wires) => wires.send(rig.host(from).at, frame),
        }
    }

    pub fn send(&mut self, from: &str, to: &str) -> Mark {
        self.sent += 1;
        let mark = (u128::from_be_bytes(*b"numbered\0\0\0\0\0\0\0\0") | u128::from(self.sent)).to_be_bytes();
        self.send_frame(from, &self.between(from, to).frame(DATAGRAM, &mark));
        mark
    }

    pub fn seen(&mut self) -> &[Sighting] {
        self.seen.extend(self.tap.take());
        &self.seen
    }

    pub fn forget(&mut self) {
        self.seen();
        self.seen.clear();
    }

    /// When the datagram reached the host, if it has.
    pub fn arrival(&mut self, mark: Mark, host: &str) -> Option<Instant> {
        let at = self.host(host).at;
        self.seen()
            .iter()
            .rev()
            .find(|seen| seen.at == at && contains(&seen.frame, &mark))
            .map(|seen| seen.time)
    }

    /// Whether a frame with these bytes has been at any port of the switch.
    pub fn was_at(&mut self, bytes: &[u8], switch: &str) -> bool {
        let switch: SwitchId = self.switch(switch);
        self.seen().iter().any(|seen| seen.at.switch == switch && contains(&seen.frame, bytes))
    }

    /// Sends until a datagram arrives by way of `switch`, and returns the time of that.
    #[track_caller]
    pub fn flows(&mut self, from: &str, switch: &str, to: &str) -> Instant {
        let (mut marks, mut time) = (Vec::new(), None);
        eventually(&format!("{from} reaches {to} by {switch}"), || {
            time = marks
                .iter()
                .rev()
                .take(50)
                .find_map(|&mark| self.arrival(mark, to).filter(|_| self.was_at(&mark, switch)));
            marks.push(self.send(from, to));
            time.is_some()
        });
        time.unwrap()
    }

    /// Whether a datagram arrives within a time that is ample for it.
    pub fn passes(&mut self, from: &str, to: &str) -> bool {
        let (mark, start) = (self.send(from, to), Instant::now());
        eventually("time passes", || {
            self.arrival(mark, to).is_some() || start.elapsed() > Duration::from_secs(1)
        });
        self.arrival(mark, to).is_some()
    }

    /// Cuts or mends the link between two switches.
    pub fn set_link(&mut self, a: &str, b: &str, is_up: bool) {
        let ends = [a, b].map(|name| self.switch(name));
        let link = self.policy.links.values().find(|link| link.from(ends[0]).map(|end| end.switch) == ends);
        let at = link.unwrap().ends[0];
        match &mut self.backend {
            Backend::Mininet(lab) => {
                drop(lab.mininet(&format!("link {a} {b} {}", if is_up { "up" } else { "down" })))
            }
            Backend::Rootless(_, wires) => wires.set(at, is_up),
        }
    }

    /// Exchanges the cables in two ports. In Mininet, that takes a restart of the switch.
    pub fn swap_cables(&mut self, switch: &str, a: u16, b: u16) {
        match &mut self.backend {
            Backend::Mininet(lab) => {
                lab.mininet(&format!(
                    "py {switch}.intfs.update({{{a}: {switch}.intfs[{b}], {b}: {switch}.intfs[{a}]}})"
                ));
                self.set_switch(switch, false);
                self.set_switch(switch, true);
            }
            Backend::Rootless(rig, wires) => {
                wires.swap(rig.port(&format!("{switch}:{a}")), rig.port(&format!("{switch}:{b}")))
            }
        }
    }

    /// Kills a switch, or starts a blank one in its place.
    pub fn set_switch(&mut self, switch: &str, is_up: bool) {
        match &mut self.backend {
            Backend::Mininet(lab) => {
                drop(lab.mininet(&format!("switch {switch} {}", if is_up { "start" } else { "stop" })))
            }
            Backend::Rootless(rig, _) if is_up => rig.restart(switch),
            Backend::Rootless(rig, _) => rig.stop(switch),
        }
    }

    /// Stops a switch in its tracks, with its connections left open.
    pub fn freeze(&mut self, switch: &str) {
        let Backend::Mininet(lab) = &mut self.backend else {
            panic!("only Mininet's switches are processes")
        };
        lab.mininet(&format!("py {switch}.process.send_signal({})", rustix::process::Signal::STOP.as_raw()));
    }

    pub fn lab(&self) -> &Lab {
        let Backend::Mininet(lab) = &self.backend else { panic!("this network has no real hosts") };
        lab
    }

    /// Stops recording frames, which would cost a benchmark its processor.
    pub fn stop_capturing(&mut self) {
        self.tap = Tap::default();
    }

    pub fn parts(&self) -> (&Rig, &Wires) {
        let Backend::Rootless(rig, wires) = &self.backend else { panic!("this network is in Mininet") };
        (rig, wires)
    }
}

impl Deref for Network {
    type Target = Site;

    fn deref(&self) -> &Site {
        match &self.backend {
            Backend::Mininet(lab) => &lab.site,
            Backend::Rootless(rig, _) => &rig.site,
        }
    }
}

impl DerefMut for Network {
    fn deref_mut(&mut self) -> &mut Site {
        match &mut self.backend {
            Backend::Mininet(lab) => &mut lab.site,
            Backend::Rootless(rig, _) => &mut rig.site,
        }
    }
}
