//! The paper's integer programs, which improve on a draft or prove that nothing can.
//!
//! Objectives are solved one after another, each held at its optimum while the next is solved:
//! compliant flows by model (7), then, with conflicts allowed, routed flows and cost by model (14).

mod backend;
mod export;
mod model;

pub use backend::Deadline;
pub use export::export_lp;

use super::draft::Draft;
use super::ideal::Ideals;
use super::{Observer, Proof};
use crate::policy::PairId;
use model::{Kind, MAX_VARIABLES, Model, Objective};

/// Solvers cannot tell apart costs that span more than this.
const WIDEST_SPAN: f64 = 1e9;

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

/// `bound` is on the flows of `pairs` that can have compliant paths.
pub(super) fn improve(
    draft: &mut Draft,
    ideals: &Ideals,
    pairs: &[PairId],
    bound: usize,
    deadline: Deadline,
    observer: &Observer,
) -> Proof {
    let mut run = Run { draft, ideals, pairs, bound, deadline, observer };
    let unproven = run.maximize().and_then(|()| run.minimize()).err();
    Proof { bound: run.bound, is_optimal: unproven.is_none(), unproven }
}

struct Run<'r, 'a> {
    draft: &'r mut Draft<'a>,
    ideals: &'r Ideals,
    pairs: &'r [PairId],
    bound: usize,
    deadline: Deadline,
    observer: &'r Observer,
}

impl<'a> Run<'_, 'a> {
    fn maximize(&mut self) -> Result<(), Unproven> {
        if self.draft.score(self.pairs).compliant < self.bound {
            let model = self.model(&self.ideals.compliant(self.pairs), Kind::Maximization)?;
            self.optimize(&model, &model.routed_flows())?;
            self.bound = self.draft.score(self.pairs).compliant;
        }
        Ok(())
    }

    fn minimize(&mut self) -> Result<(), Unproven> {
        let network = self.draft.network;
        if !network.allows_conflicts()
            || self.pairs.iter().all(|&pair| self.draft.is_ideal(self.ideals, pair))
        {
            return Ok(());
        }
        let mut model = self.model(self.pairs, Kind::Minimization)?;
        self.hold(model.compliant_flows(), &mut model);
        if self.draft.routed(self.pairs) < network.flows(self.pairs) {
            self.optimize(&model, &model.routed_flows())?;
        }
        self.hold(model.routed_flows(), &mut model);

        let gaps = model.gaps();
        let span = |gamma: f64| gamma.powi(gaps.last().copied().unwrap_or(0).into());
        // A gamma above any number of hops orders plans as no gamma does.
        let most_hops = (network.flows(self.pairs) * network.policy.switches.len()) as f64;
        match network.policy.routing.gamma.filter(|&gamma| gamma <= most_hops) {
            Some(gamma) if span(gamma) > WIDEST_SPAN => Err(ModelError::TooWide.into()),
            Some(gamma) => self.optimize(&model, &model.cost(|gap| gamma.powi(gap.into()))),
            None => gaps.iter().rev().try_for_each(|&largest| {
                let hops = model.cost(|gap| f64::from(gap == largest));
                if hops.value(&model.values(self.draft)) > 0.0 {
                    self.optimize(&model, &hops)?;
                }
                self.hold(hops, &mut model);
                Ok(())
            }),
        }
    }

    fn model(&self, pairs: &[PairId], kind: Kind) -> Result<Model<'a>, Unproven> {
        self.deadline.left()?;
        Ok(Model::new(self.draft.network, self.emptied().room(), pairs, kind)?)
    }

    fn emptied(&self) -> Draft<'a> {
        let mut draft = self.draft.clone();
        draft.clear(self.pairs);
        draft
    }

    fn hold(&self, objective: Objective, model: &mut Model) {
        let row = objective.held_at(&model.values(self.draft));
        model.rows.extend((!row.sum.is_empty()).then_some(row));
    }

    /// Adopts the solver's answer where it is better. Succeeds if the draft is then optimal.
    fn optimize(&mut self, model: &Model, objective: &Objective) -> Result<(), Unproven> {
        let start = model.values(self.draft);
        let answer =
            backend::solve(model.rows.clone(), objective.clone(), start, self.deadline, self.observer)?;
        let wrong = || Unproven::Solver("its answer does not hold in exact arithmetic".to_owned());
        let mut draft = self.emptied();
        let paths = model.paths(&answer.values).ok_or_else(wrong)?;
        if !paths.into_iter().all(|(pair, path)| draft.place(pair, path)) {
            return Err(wrong());
        }
        draft.straighten(self.ideals, self.pairs, self.observer);
        draft.fill(self.ideals, &self.ideals.compliant(self.pairs), self.observer);
        draft.settle(self.ideals, self.pairs, self.observer);
        if draft.score(self.pairs).beats(&self.draft.score(self.pairs), draft.network) {
            *self.draft = draft;
        }
        let [ours, theirs] =
            [&model.values(self.draft), &answer.values].map(|values| objective.value(values));
        match answer.is_optimal {
            false => Err(Unproven::OutOfTime),
            true if (ours - theirs).abs() > 1e-12 * ours.abs() => Err(wrong()),
            true => Ok(()),
        }
    }
}
