//! Small networks, spelled out in a test or drawn from a seed.

use std::fmt::Write;

use mlsnet::unstable::plan::Options;
use mlsnet::unstable::policy::Policy;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;

/// Switch `i` is `s{i}`, link `i` joins the ports `100 + i`, and pair `i` has hosts `a{i}` and `b{i}`.
#[derive(Debug, Clone, Default)]
pub struct Net {
    pub switches: Vec<Switch>,
    pub links: Vec<Link>,
    pub pairs: Vec<Pair>,
    pub minimize: bool,
    pub gamma: Option<f64>,
}

#[derive(Debug, Clone, Default)]
pub struct Switch {
    pub level: u8,
    pub lacks_compartment: bool,
    pub quarantined: bool,
}

#[derive(Debug, Clone)]
pub struct Link {
    pub ends: [usize; 2],
    pub capacity: Option<u64>,
}

/// Two hosts, with flows that carry data from `b` to `a`. Host `a` is at the top level.
#[derive(Debug, Clone, Default)]
pub struct Pair {
    pub ends: [usize; 2],
    pub level: u8,
    pub has_compartment: bool,
    pub declassified_to: Option<u8>,
    /// In Mbps, one for each flow. Every second flow has `b` as its subject.
    pub demands: Vec<u64>,
    pub on_demand: bool,
}

impl Pair {
    pub fn path_level(&self) -> u8 {
        self.declassified_to.map_or(self.level, |to| to.min(self.level))
    }

    pub fn demand(&self) -> u64 {
        self.demands.iter().sum()
    }
}

impl Net {
    pub fn new(levels: &[u8], links: &[[usize; 2]]) -> Self {
        Self {
            switches: levels.iter().map(|&level| Switch { level, ..Switch::default() }).collect(),
            links: links.iter().map(|&ends| Link { ends, capacity: None }).collect(),
            ..Self::default()
        }
    }

    pub fn capacity(mut self, capacity: u64) -> Self {
        self.links.iter_mut().for_each(|link| link.capacity = Some(capacity));
        self
    }

    pub fn pair(mut self, ends: [usize; 2], level: u8, demand: u64) -> Self {
        self.pairs.push(Pair { ends, level, demands: vec![demand], ..Pair::default() });
        self
    }

    pub fn minimize(self, gamma: Option<f64>) -> Self {
        Self { minimize: true, gamma, ..self }
    }

    /// Two stars, each with a flow between every two of its three leaves. One flow fits in each star, but so
    /// do halves of all three, so the bound is 3 and a search never stops early.
    pub fn stars_with_a_loose_bound() -> Self {
        let net = Self::new(&[0; 8], &[[0, 1], [0, 2], [0, 3], [4, 5], [4, 6], [4, 7]]).capacity(1);
        [[1, 2], [2, 3], [3, 1], [5, 6], [6, 7], [7, 5]]
            .into_iter()
            .fold(net, |net, ends| net.pair(ends, 0, 1))
    }

    /// A network that is usually connected and congested, with parallel links, a compartment and sometimes a
    /// quarantined switch.
    pub fn random(seed: u64, switches: usize, links: usize, pairs: usize) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut net = Self::default();
        for _ in 0..switches {
            net.switches.push(Switch {
                level: rng.random_range(0..7).min(3),
                lacks_compartment: rng.random_bool(0.15),
                quarantined: rng.random_bool(0.03),
            });
        }
        for index in 1..=links {
            let a = if index < switches { index } else { rng.random_range(1..switches) };
            let capacity = rng.random_bool(0.9).then(|| rng.random_range(2..=9));
            net.links.push(Link { ends: [a, rng.random_range(0..a)], capacity });
        }
        for _ in 0..pairs {
            let flows = if rng.random_bool(0.2) { 2 } else { 1 };
            net.pairs.push(Pair {
                ends: [(); 2].map(|()| rng.random_range(0..switches)),
                level: rng.random_range(0..4),
                has_compartment: rng.random_bool(0.2),
                declassified_to: rng.random_bool(0.1).then(|| rng.random_range(0..4)),
                demands: (0..flows).map(|_| rng.random_range(0..=6 / flows)).collect(),
                on_demand: false,
            });
        }
        net
    }

    pub fn toml(&self) -> String {
        let top =
            self.switches.iter().map(|switch| switch.level).chain(self.pairs.iter().map(|pair| pair.level));
        let top = top.max().unwrap();
        let levels: Vec<_> = (0..=top.max(3)).map(|level| format!("L{level}")).collect();
        let mut text = format!("version = 1\nlevels = {levels:?}\n[categories]\nVault = {{}}\n[routing]\n");
        text += if self.minimize { "conflicts = 'minimize'\n" } else { "" };
        self.gamma.iter().for_each(|gamma| writeln!(text, "gamma = {gamma:?}").unwrap());
        for (index, Switch { level, lacks_compartment, quarantined }) in self.switches.iter().enumerate() {
            writeln!(text, "[switches.s{index}]\nlevel = 'L{level}'\nquarantine = {quarantined}").unwrap();
            text += if *lacks_compartment { "categories = ['IP', 'TCP']\n" } else { "" };
        }
        for (index, Link { ends: [a, b], capacity }) in self.links.iter().enumerate() {
            writeln!(text, "[[links]]\nbetween = ['s{a}:{port}', 's{b}:{port}']", port = 100 + index)
                .unwrap();
            capacity.iter().for_each(|capacity| writeln!(text, "capacity = '{capacity}M'").unwrap());
        }
        for (index, pair) in self.pairs.iter().enumerate() {
            let categories = if pair.has_compartment { "['IP', 'TCP', 'Vault']" } else { "['IP', 'TCP']" };
            for (side, (name, level)) in [("a", top), ("b", pair.level)].into_iter().enumerate() {
                let (switch, port) = (pair.ends[side], 2 * index + side + 1);
                writeln!(text, "[hosts.{name}{index}]\nat = 's{switch}:{port}'\nip = '10.0.0.{port}'")
                    .unwrap();
                writeln!(text, "level = 'L{level}'\ncategories = {categories}").unwrap();
            }
            for (flow, demand) in pair.demands.iter().enumerate() {
                let [subject, object, role] = [["a", "b", "provider"], ["b", "a", "receiver"]][flow % 2];
                writeln!(text, "[[flows]]\nsubject = '{subject}{index}'\nobject = '{object}{index}'")
                    .unwrap();
                writeln!(text, "role = '{role}'\ndemand = '{demand}M'\non_demand = {}", pair.on_demand)
                    .unwrap();
                if let Some(to) = pair.declassified_to {
                    writeln!(text, "declassify = {{ to = 'L{to}', reason = 'encrypted' }}").unwrap();
                }
            }
        }
        text
    }

    pub fn policy(&self) -> Policy {
        crate::parse(&self.toml())
    }

    /// Plans the network, and checks the plan with the independent judge.
    pub fn plan(&self, options: &Options) -> Value {
        let plan = crate::plan_json(&self.policy(), options);
        self.judge(&plan);
        plan
    }
}
