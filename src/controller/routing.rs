//! The desired state of a running controller. After an event, only the pairs and links that it concerns
//! are planned, compiled and put in the backlog of writes.

use std::collections::{BTreeMap, BTreeSet};

use super::audit::Event;
use super::planning::Planning;
use crate::pipeline::tables::report;
use crate::pipeline::wire::PuntReason;
use crate::pipeline::{ActionRecord, Compiler, Edit, Program, Table};
use crate::plan::{Options, Outages, Path};
use crate::policy::{PairId, Policy};
use crate::rules::Rules;
use crate::runtime::{Backlog, CompileError, DesiredState};

pub struct Routing {
    pub desired: DesiredState,
    pub backlog: Backlog,
    planning: Planning,
    compiler: Compiler,
}

/// What a plan takes over from the switches, and from the plan before it.
#[derive(Default)]
pub struct PriorRoutes {
    /// The paths that the switches hold, and that the policy still allows.
    pub installed: BTreeMap<PairId, Path>,
    /// The pairs that had a path, whether or not it is still allowed.
    pub routed: BTreeSet<PairId>,
    pub detoured: BTreeSet<PairId>,
}

/// The pair of the same two hosts in a later policy.
pub fn successor(old: &Policy, new: &Policy, pair: PairId) -> Option<PairId> {
    let [a, b] = old.pairs[pair]
        .hosts
        .map(|host| new.host_of(old.hosts[host].uid).or_else(|| new.host_named(&old.hosts[host].name)));
    new.pair_of(a?, b?)
}

impl Routing {
    /// Plans and compiles a whole policy. `options` has the outages, and the on-demand pairs that want a path.
    pub fn new(
        policy: &Policy,
        program: &Program,
        options: Options,
        links_are_known: bool,
        PriorRoutes { installed, mut routed, detoured }: PriorRoutes,
    ) -> Result<Self, CompileError> {
        routed.extend(installed.keys());
        let (mut planning, mut plan) = Planning::new(policy, options, installed);
        (planning.detoured, planning.links_are_known) = (detoured, links_are_known);
        planning.route(policy, &mut plan, &Vec::from_iter(routed));
        planning.work_off_queue(policy, &mut plan);
        planning.moves.clear();

        let (mut desired, compiler) = DesiredState::with_compiler(policy, plan, program)?;
        for entries in desired.entries.values_mut() {
            let key = |punt_reason| Table::Report.key(&report::Match { punt_reason });
            entries.extend(PuntReason::ALL.map(|reason| (key(reason), report::ToController {}.action())));
        }
        Ok(Self { desired, backlog: Backlog::everything(policy), planning, compiler })
    }

    /// What the plan for the policy `new` takes over from this one, apart from the installed paths.
    pub fn prior_routes(&self, old: &Policy, new: &Policy) -> PriorRoutes {
        let routed = self.desired.plan.pairs.iter().filter(|(_, outcome)| outcome.path().is_some());
        PriorRoutes {
            installed: BTreeMap::new(),
            routed: routed.filter_map(|(pair, _)| successor(old, new, pair)).collect(),
            detoured: self.planning.detoured.iter().filter_map(|&pair| successor(old, new, pair)).collect(),
        }
    }

    pub fn requested(&self) -> &BTreeSet<PairId> {
        &self.planning.requested
    }

    /// Gives on-demand pairs a path, as soon as there is one.
    pub fn admit(&mut self, policy: &Policy, pairs: &[PairId]) {
        self.planning.requested.extend(pairs);
        self.planning.route(policy, &mut self.desired.plan, pairs);
    }

    /// Takes the paths of on-demand pairs away.
    pub fn expire(&mut self, policy: &Policy, pairs: &[PairId]) {
        pairs.iter().for_each(|pair| _ = self.planning.requested.remove(pair));
        self.planning.route(policy, &mut self.desired.plan, pairs);
    }

    /// Closes and opens links. The hosts among the outages must be the same as before.
    pub fn set_outages(&mut self, policy: &Policy, outages: Outages, links_are_known: bool) {
        let DesiredState { plan, entries, .. } = &mut self.desired;
        let old = std::mem::replace(&mut plan.outages, outages).links;
        let is_newly_known = links_are_known && !self.planning.links_are_known;
        self.planning.links_are_known = links_are_known;
        for &link in old.symmetric_difference(&plan.outages.links) {
            let rules = Rules::new(policy, plan);
            let error = self.compiler.set_link(rules, entries, rules.link(link)).err();
            self.planning.log.events.extend(error.map(|error| Event::Error { message: error.to_string() }));
        }
        if is_newly_known || old != plan.outages.links {
            let one_returned = is_newly_known || !old.is_subset(&plan.outages.links);
            self.planning.follow_links(policy, plan, one_returned);
        }
    }

    pub fn is_searching(&self) -> bool {
        self.planning.is_searching()
    }

    /// Waits until a search in the background has ended, and takes its result.
    pub async fn take_search(&mut self, policy: &Policy) {
        self.planning.take_search(policy, &mut self.desired.plan).await;
    }

    /// Brings the desired entries up to date with the plan. Returns whether any changed, and the events to log
    /// once they are written.
    pub fn compile(&mut self, policy: &Policy) -> (bool, Vec<Event>) {
        let DesiredState { plan, entries, .. } = &mut self.desired;
        self.planning.work_off_queue(policy, plan);
        // A pair that moved twice still has the entries of its first outcome.
        let rules = Rules::new(policy, plan);
        let mut moved = BTreeSet::new();
        let mut errors = Vec::new();
        for (pair, old) in std::mem::take(&mut self.planning.moves) {
            if !moved.insert(pair) {
                continue;
            }
            for (edit, path) in [(Edit::Remove, old.path()), (Edit::Add, plan.pairs[pair].path())] {
                if let Some(pair) = rules.pair(pair, path) {
                    errors.extend(self.compiler.edit_pair(rules, entries, edit, &pair).err());
                }
            }
        }
        let touched = std::mem::take(&mut self.compiler.touched);
        let has_changed = !moved.is_empty() || !touched.is_empty();
        touched.into_iter().for_each(|(switch, key)| self.backlog.add(switch, key));
        let errors = errors.iter().map(|error| Event::Error { message: error.to_string() });
        (has_changed, self.planning.log.events.drain(..).chain(errors).collect())
    }
}
