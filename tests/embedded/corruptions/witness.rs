//! What the switches do with a fixed set of packets, before a corruption and after it.

use std::fmt;

use mlsnet::unstable::pipeline::LatticeHash;
use mlsnet::unstable::pipeline::wire::LabelHeader;
use mlsnet::unstable::policy::{Label, Policy, SwitchId, SwitchPort};
use mlsnet::unstable::runtime::DesiredState;
use mlsnet::unstable::testbed::{Journey, Testbed};

use super::traffic::{self, Frames, Script};

/// Scripts that are played side by side. There are few, since the verdict on a fragment lasts only two seconds.
const WAVE: usize = 60;
/// Timers may still make a difference on a very busy machine, so a script that fares differently is played again.
const TRIES: usize = 3;

type Forgery = (SwitchPort, Vec<u8>);
type Crossing = (SwitchPort, Option<(LatticeHash, Label)>);

/// What hosts get of one frame, which links carry it, and under which label.
#[derive(PartialEq)]
struct Fate {
    exits: Frames,
    crossings: Vec<Crossing>,
}

impl fmt::Display for Fate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let exits = Vec::from_iter(self.exits.iter().map(describe));
        write!(f, "crossed {:?} and left as {exits:?}", self.crossings)
    }
}

/// A frame's port, length and headers.
fn describe((at, frame): &(SwitchPort, Vec<u8>)) -> String {
    format!("{:02x?} ({} bytes at {at:?})", &frame[..frame.len().min(110)], frame.len())
}

pub struct Witness<'a> {
    testbed: &'a Testbed,
    width: usize,
    /// Each script, with the fate of each of its frames under the right entries.
    honest: Vec<(Script, Vec<Fate>)>,
    /// Each forgery, with the port at which it was first seen again under the right entries.
    forged: Vec<(Forgery, Option<SwitchPort>)>,
}

fn first_port(journey: &Journey) -> Option<SwitchPort> {
    journey.hops.iter().chain(&journey.exits).next().map(|&(at, _)| at)
}

impl<'a> Witness<'a> {
    pub async fn new(testbed: &'a Testbed, policy: &Policy, desired: &DesiredState) -> Self {
        let width = desired.program.parameters.width;
        let mut witness = Self { testbed, width, honest: Vec::new(), forged: Vec::new() };
        let scripts = traffic::from_hosts(policy);
        let fates = witness.play(&Vec::from_iter(&scripts)).await;
        witness.honest = scripts.into_iter().zip(fates).collect();
        let forgeries = traffic::from_links(policy, desired);
        let journeys = testbed.send(forgeries.clone()).await.unwrap();
        witness.forged = forgeries.into_iter().zip(journeys.iter().map(first_port)).collect();
        witness
    }

    /// How many frames that are not the first of their script reach a host.
    pub fn answers(&self) -> usize {
        let later = self.honest.iter().flat_map(|(script, fates)| &fates[script[0].len()..]);
        later.filter(|fate| !fate.exits.is_empty()).count()
    }

    /// Says how the switch has changed its behaviour, if it has.
    pub async fn change_at(&self, switch: SwitchId) -> Option<String> {
        let touches = |(script, fates): &&(Script, Vec<Fate>)| {
            script.iter().flatten().any(|(at, _)| at.switch == switch)
                || fates.iter().flat_map(|fate| &fate.crossings).any(|(at, _)| at.switch == switch)
        };
        let mut suspects = Vec::from_iter(self.honest.iter().filter(touches));
        for tries in 1..=TRIES {
            let fates = self.play(&Vec::from_iter(suspects.iter().map(|(script, _)| script))).await;
            let changed =
                Vec::from_iter(suspects.into_iter().zip(fates).filter(|((_, then), now)| then != now));
            if let (TRIES, Some(((script, then), now))) = (tries, changed.first()) {
                let mut frames = script.iter().flatten().zip(then.iter().zip(now));
                let (frame, (then, now)) = frames.find(|(_, (then, now))| then != now).unwrap();
                return Some(format!("{} {then}, and now it {now}", describe(frame)));
            }
            suspects = changed.into_iter().map(|(suspect, _)| suspect).collect();
        }

        let forged = Vec::from_iter(self.forged.iter().filter(|((at, _), _)| at.switch == switch));
        let journeys = self.testbed.send(forged.iter().map(|(frame, _)| frame.clone())).await.unwrap();
        let passes =
            |((_, then), now): &(&(_, _), Journey)| first_port(now).is_some() && first_port(now) != *then;
        let ((frame, _), _) = forged.into_iter().zip(journeys).find(passes)?;
        Some(format!("the forgery {} passes", describe(frame)))
    }

    /// The fates of each script's frames.
    async fn play(&self, scripts: &[&Script]) -> Vec<Vec<Fate>> {
        let mut fates = Vec::from_iter(scripts.iter().map(|_| Vec::new()));
        let (singles, talks): (Vec<_>, Vec<_>) =
            (0..scripts.len()).partition(|&index| scripts[index].len() == 1);
        for wave in talks.chunks(WAVE).chain([&*singles]) {
            for step in 0..wave.iter().map(|&index| scripts[index].len()).max().unwrap_or(0) {
                let burst = |&index: &usize| {
                    scripts[index].get(step).into_iter().flatten().map(move |frame| (index, frame.clone()))
                };
                let (owners, frames): (Vec<_>, Frames) = wave.iter().flat_map(burst).unzip();
                for (index, journey) in owners.into_iter().zip(self.testbed.send(frames).await.unwrap()) {
                    fates[index].push(self.fate(journey));
                }
            }
        }
        fates
    }

    fn fate(&self, Journey { hops, exits }: Journey) -> Fate {
        let label =
            |frame| LabelHeader::of_frame(frame, self.width).map(|header| (header.lattice, header.label));
        Fate { exits, crossings: hops.iter().map(|(at, frame)| (*at, label(frame))).collect() }
    }
}
