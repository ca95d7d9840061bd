//! A record of the frames at the ports of switches.

use std::io::ErrorKind;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use mlsnet::unstable::policy::SwitchPort;
use pnet_datalink::{Channel, Config, DataLinkReceiver, DataLinkSender};

/// A frame at a port, going either way.
#[derive(Debug, Clone)]
pub struct Sighting {
    pub at: SwitchPort,
    pub frame: Vec<u8>,
    pub time: Instant,
}

#[derive(Clone, Default)]
pub struct Tap(Arc<Mutex<Vec<Sighting>>>);

impl Tap {
    pub fn record(&self, at: SwitchPort, frame: &[u8]) {
        self.0.lock().unwrap().push(Sighting { at, frame: frame.to_vec(), time: Instant::now() });
    }

    /// All that was seen since the last call.
    pub fn take(&self) -> Vec<Sighting> {
        std::mem::take(&mut self.0.lock().unwrap())
    }

    /// Records an interface of this thread's namespace for as long as the tap exists.
    pub fn listen(&self, at: SwitchPort, interface: &str) {
        let (tap, (_, mut frames)) = (Arc::downgrade(&self.0), open(interface));
        std::thread::spawn(move || {
            while let (frame, Some(tap)) = (frames.next(), tap.upgrade()) {
                match frame {
                    Ok(frame) => Self(tap).record(at, frame),
                    Err(error) if error.kind() == ErrorKind::TimedOut => {}
                    Err(_) => std::thread::sleep(Duration::from_millis(20)),
                }
            }
        });
    }
}

pub fn open(interface: &str) -> (Box<dyn DataLinkSender>, Box<dyn DataLinkReceiver>) {
    let found =
        pnet_datalink::interfaces().into_iter().find(|found| found.name == interface).expect(interface);
    let config = Config { read_timeout: Some(Duration::from_millis(200)), ..Config::default() };
    match pnet_datalink::channel(&found, config).unwrap() {
        Channel::Ethernet(sender, receiver) => (sender, receiver),
        _ => panic!("`{interface}` is not Ethernet"),
    }
}
