//! The paper's integer programs, which improve a plan or prove it optimal.
//!
//! The objectives are solved in order, and each is fixed at its optimum before the next: compliant flows by
//! model (7), and then, if conflicts are allowed, routed flows and cost by model (14).

mod backend;
mod export;
mod model;

pub use export::export_lp;

use super::deadline::Deadline;
use super::ideal::IdealPaths;
use super::partial::PartialPlan;
use super::{Observer, Optimality};
use crate::policy::PairId;
use model::{Kind, MAX_VARIABLES, Model, Objective};

/// Solvers lose precision if the largest cost is more than this many times the smallest.
const MAX_COST_RATIO: f64 = 1e9;

#[derive(Debug, Clone, thiserror::Error, miette::Diagnostic)]
pub enum ModelError {
    #[error("the integer program would have more than the limit of {MAX_VARIABLES} variables")]
    TooLarge,
    #[error("the powers of gamma in the integer program are too far apart for a solver")]
    #[diagnostic(help("set a smaller `gamma` under `[routing]`"))]
    TooWide,
}

#[derive(Debug, Clone, thiserror::Error)]
pub enum Unproven {
    #[error("the time limit was reached")]
    OutOfTime,
    #[error(transparent)]
    Model(#[from] ModelError),
    #[error("the solver failed: {0}")]
    Solver(String),
}

/// `bound` is a known upper bound on how many flows of `pairs` can have compliant paths.
pub(super) fn improve(
    plan: &mut PartialPlan,
    ideals: &IdealPaths,
    pairs: &[PairId],
    bound: usize,
    deadline: &Deadline,
    observer: &Observer,
) -> Optimality {
    let mut run = Run { plan, ideals, pairs, bound, deadline, observer };
    let unproven = run.maximize().and_then(|()| run.minimize()).err();
    Optimality { bound: run.bound, is_optimal: unproven.is_none(), unproven }
}

struct Run<'r, 'a> {
    plan: &'r mut PartialPlan<'a>,
    ideals: &'r IdealPaths,
    pairs: &'r [PairId],
    bound: usize,
    deadline: &'r Deadline,
    observer: &'r Observer,
}

impl<'a> Run<'_, 'a> {
    fn maximize(&mut self) -> Result<(), Unproven> {
        if self.plan.score(self.pairs).compliant < self.bound {
            let model = self.model(&self.ideals.compliant(self.pairs), Kind::Maximization)?;
            self.optimize(&model, &model.routed_flows())?;
            self.bound = self.plan.score(self.pairs).compliant;
        }
        Ok(())
    }

    fn minimize(&mut self) -> Result<(), Unproven> {
        let network = self.plan.network;
        if !network.allows_conflicts() || self.pairs.iter().all(|&pair| self.plan.is_ideal(self.ideals, pair))
        {
            return Ok(());
        }
        let mut model = self.model(self.pairs, Kind::Minimization)?;
        self.fix_objective(model.compliant_flows(), &mut model);
        if self.plan.routed(self.pairs) < network.flows(self.pairs) {
            self.optimize(&model, &model.routed_flows())?;
        }
        self.fix_objective(model.routed_flows(), &mut model);

        let gaps = model.gaps();
        let span = |gamma: f64| gamma.powi(gaps.last().copied().unwrap_or(0).into());
        // A gamma above the largest possible hop count ranks plans just as having no gamma does.
        let most_hops = (network.flows(self.pairs) * network.policy.switches.len()) as f64;
        match network.policy.routing.gamma.filter(|&gamma| gamma <= most_hops) {
            Some(gamma) if span(gamma) > MAX_COST_RATIO => Err(ModelError::TooWide.into()),
            Some(gamma) => self.optimize(&model, &model.cost(|gap| gamma.powi(gap.into()))),
            None => gaps.iter().rev().try_for_each(|&largest| {
                let hops = model.cost(|gap| f64::from(gap == largest));
                if hops.value(&model.values(self.plan)) > 0.0 {
                    self.optimize(&model, &hops)?;
                }
                self.fix_objective(hops, &mut model);
                Ok(())
            }),
        }
    }

    fn model(&self, pairs: &[PairId], kind: Kind) -> Result<Model<'a>, Unproven> {
        backend::time_left(self.deadline)?;
        Ok(Model::new(self.plan.network, self.without_pairs().residual(), pairs, kind)?)
    }

    fn without_pairs(&self) -> PartialPlan<'a> {
        let mut plan = self.plan.clone();
        plan.unassign_all(self.pairs);
        plan
    }

    fn fix_objective(&self, objective: Objective, model: &mut Model) {
        let row = objective.no_worse_than(&model.values(self.plan));
        model.rows.extend((!row.sum.is_empty()).then_some(row));
    }

    /// Adopts the solver's answer if it is better. Returns `Ok` only if the plan is then proven optimal.
    fn optimize(&mut self, model: &Model, objective: &Objective) -> Result<(), Unproven> {
        let start = model.values(self.plan);
        let answer =
            backend::solve(model.rows.clone(), objective.clone(), start, self.deadline, self.observer)?;
        let wrong = || Unproven::Solver("its answer does not hold in exact arithmetic".to_owned());
        let mut plan = self.without_pairs();
        let paths = model.paths(&answer.values).ok_or_else(wrong)?;
        if !paths.into_iter().all(|(pair, path)| plan.assign(pair, path)) {
            return Err(wrong());
        }
        plan.shorten_paths(self.ideals, self.pairs, self.observer);
        plan.route_compliant(self.ideals, &self.ideals.compliant(self.pairs), self.observer);
        plan.route_least_conflict(self.ideals, self.pairs, self.observer);
        if plan.score(self.pairs).beats(&self.plan.score(self.pairs), plan.network) {
            *self.plan = plan;
        }
        let [ours, theirs] = [&model.values(self.plan), &answer.values].map(|values| objective.value(values));
        match answer.is_optimal {
            false => Err(Unproven::OutOfTime),
            true if (ours - theirs).abs() > 1e-12 * ours.abs() => Err(wrong()),
            true => Ok(()),
        }
    }
}
