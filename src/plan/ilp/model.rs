//! Models (7) and (14), with a variable for each pair and directed link, independent of any solver.
//!
//! Access control (7g, 7h) needs no rows, since only permitted flows form pairs. Flow control (7i) is
//! enforced by leaving out the arcs that a pair may not use. Each switch has its own conservation row.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::ModelError;
use crate::plan::Path;
use crate::plan::best::gcd;
use crate::plan::finder::PathFinder;
use crate::plan::network::{DirectedLink, Network, Residual};
use crate::plan::partial::PartialPlan;
use crate::policy::{LinkId, PairId, SwitchId};

/// Limits memory: solvers need some hundreds of bytes for each variable.
pub const MAX_VARIABLES: usize = 4_000_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// Model (7).
    Maximization,
    /// Model (14), in which a flow may also go without a path, since not all may fit.
    Minimization,
}

/// Every variable is binary.
#[derive(Debug, Clone, Copy)]
pub enum Variable {
    /// The paper's alpha: the pair has a path.
    Routed(PairId),
    /// The pair's path has no conflict.
    Compliant(PairId),
    /// The paper's x: the pair's path leaves `from` by `hop`.
    Arc { pair: PairId, from: SwitchId, hop: DirectedLink },
}

/// A linear expression: the index of each variable, with its coefficient.
pub type Sum = Vec<(usize, f64)>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Relation {
    Equal,
    AtMost,
    AtLeast,
}

#[derive(Debug, Clone)]
pub struct Row {
    pub sum: Sum,
    pub relation: Relation,
    pub constant: f64,
}

#[derive(Debug, Clone)]
pub struct Objective {
    pub sum: Sum,
    pub is_maximized: bool,
}

impl Objective {
    pub fn value(&self, values: &[bool]) -> f64 {
        self.sum.iter().filter(|&&(variable, _)| values[variable]).map(|&(_, coefficient)| coefficient).sum()
    }

    /// The constraint that this objective be at least as good as it is at `values`.
    pub fn no_worse_than(self, values: &[bool]) -> Row {
        let relation = if self.is_maximized { Relation::AtLeast } else { Relation::AtMost };
        Row { constant: self.value(values), sum: self.sum, relation }
    }
}

pub struct Model<'a> {
    pub network: &'a Network<'a>,
    pub kind: Kind,
    pub variables: Vec<Variable>,
    pub rows: Vec<Row>,
    /// Each pair with its variables, of which the first is `Routed`.
    pub pairs: Vec<(PairId, Range<usize>)>,
}

impl<'a> Model<'a> {
    /// Each of `pairs` must have a path that `kind` allows, ignoring capacity.
    pub fn new(
        network: &'a Network<'a>,
        residual: &Residual,
        pairs: &[PairId],
        kind: Kind,
    ) -> Result<Self, ModelError> {
        let mut model = Self { network, kind, variables: Vec::new(), rows: Vec::new(), pairs: Vec::new() };
        let mut finder = PathFinder::new(network);
        for &pair in pairs {
            model.add_variables(residual, &mut finder, pair);
            if model.variables.len() > MAX_VARIABLES {
                return Err(ModelError::TooLarge);
            }
        }
        for (pair, variables) in model.pairs.clone() {
            model.add_path_rows(pair, variables);
        }
        model.add_capacity_rows(residual);
        Ok(model)
    }

    fn add_variables(&mut self, residual: &Residual, finder: &mut PathFinder, pair: PairId) {
        let (network, kind, first) = (self.network, self.kind, self.variables.len());
        let ([source, sink], label) = (network.ends(pair), network.label(pair));
        self.variables.push(Variable::Routed(pair));
        if kind == Kind::Minimization && network.is_cleared(source, label) && network.is_cleared(sink, label)
        {
            self.variables.push(Variable::Compliant(pair));
        }
        let open = |hop: DirectedLink| {
            let may_enter =
                if kind == Kind::Maximization { Network::is_cleared } else { Network::has_categories };
            may_enter(network, hop.to, label)
                && hop.to != source
                && residual.fits(hop.link, network.demand(pair))
        };
        if source != sink {
            finder.breadth_first(source, None, open);
            for &from in finder.reached().iter().filter(|&&from| from != sink) {
                let hops = network.hops(from).filter(|&hop| open(hop));
                self.variables.extend(hops.map(|hop| Variable::Arc { pair, from, hop }));
            }
        }
        self.pairs.push((pair, first..self.variables.len()));
    }

    /// Constraints 7b to 7e.
    fn add_path_rows(&mut self, pair: PairId, variables: Range<usize>) {
        let network = self.network;
        let ([source, sink], label, routed) = (network.ends(pair), network.label(pair), variables.start);
        let mut balances = BTreeMap::<SwitchId, Sum>::new();
        let (mut entries, mut compliant) = (BTreeMap::<SwitchId, Sum>::new(), None);
        if source != sink {
            balances.extend([(source, vec![(routed, 1.0)]), (sink, vec![(routed, -1.0)])]);
        }
        for index in variables {
            match self.variables[index] {
                Variable::Routed(_) => {}
                Variable::Compliant(_) => compliant = Some(index),
                Variable::Arc { from, hop, .. } => {
                    balances.entry(from).or_default().push((index, -1.0));
                    balances.entry(hop.to).or_default().push((index, 1.0));
                    entries.entry(hop.to).or_default().push((index, 1.0));
                }
            }
        }
        let mut add = |sum, relation| self.rows.push(Row { sum, relation, constant: 0.0 });
        balances.into_values().for_each(|sum| add(sum, Relation::Equal));
        compliant.inspect(|&index| add(vec![(index, 1.0), (routed, -1.0)], Relation::AtMost));
        // A routed pair enters a switch at most once, and a compliant pair enters none below its level.
        for (switch, mut sum) in entries.into_iter().filter(|&(switch, _)| switch != sink) {
            sum.push((routed, -1.0));
            sum.extend(
                compliant.filter(|_| network.gap(switch, label) > 0).map(|compliant| (compliant, 1.0)),
            );
            add(sum, Relation::AtMost);
        }
    }

    /// Constraint 7f, for the links that could overflow, in units that keep the numbers small.
    fn add_capacity_rows(&mut self, residual: &Residual) {
        let mut loads = BTreeMap::<LinkId, Vec<(usize, u64)>>::new();
        for (index, variable) in self.variables.iter().enumerate() {
            if let Variable::Arc { pair, hop, .. } = *variable
                && self.network.demand(pair).0 > 0
            {
                loads.entry(hop.link).or_default().push((index, self.network.demand(pair).0));
            }
        }
        for (link, demands) in loads {
            let total: u128 = demands.iter().map(|&(_, demand)| u128::from(demand)).sum();
            let Some(left) = residual.left(link).filter(|left| total > left.0.into()) else { continue };
            let unit = demands.iter().fold(0, |unit, &(_, demand)| gcd(unit, demand));
            let sum = demands.into_iter().map(|(index, demand)| (index, (demand / unit) as f64)).collect();
            self.rows.push(Row { sum, relation: Relation::AtMost, constant: (left.0 / unit) as f64 });
        }
    }

    /// Each variable's coefficient is `per_flow` times the number of flows of its pair.
    fn objective(&self, is_maximized: bool, per_flow: impl Fn(Variable) -> f64) -> Objective {
        let terms = self.variables.iter().enumerate().map(|(index, &variable)| {
            let (Variable::Routed(pair) | Variable::Compliant(pair) | Variable::Arc { pair, .. }) = variable;
            (index, per_flow(variable) * self.network.weight(pair) as f64)
        });
        Objective { sum: terms.filter(|&(_, coefficient)| coefficient != 0.0).collect(), is_maximized }
    }

    /// Objective 7a.
    pub fn routed_flows(&self) -> Objective {
        self.objective(true, |variable| matches!(variable, Variable::Routed(_)).into())
    }

    pub fn compliant_flows(&self) -> Objective {
        self.objective(true, |variable| matches!(variable, Variable::Compliant(_)).into())
    }

    /// Objective 14a, with this cost for a hop at each gap.
    pub fn cost(&self, of_gap: impl Fn(u8) -> f64) -> Objective {
        self.objective(false, |variable| self.gap(variable).map_or(0.0, &of_gap))
    }

    pub fn gaps(&self) -> BTreeSet<u8> {
        self.variables.iter().filter_map(|&variable| self.gap(variable)).collect()
    }

    /// The gap at the switch that an arc enters. `Routed` stands for entering the first switch.
    fn gap(&self, variable: Variable) -> Option<u8> {
        let (pair, switch) = match variable {
            Variable::Routed(pair) => (pair, self.network.ends(pair)[0]),
            Variable::Arc { pair, hop, .. } => (pair, hop.to),
            Variable::Compliant(_) => return None,
        };
        Some(self.network.gap(switch, self.network.label(pair)))
    }

    /// The value of each variable in `plan`.
    pub fn values(&self, plan: &PartialPlan) -> Vec<bool> {
        let path =
            |pair| plan.path(pair).filter(|_| self.kind == Kind::Minimization || plan.is_compliant(pair));
        let value = |variable: &Variable| match *variable {
            Variable::Routed(pair) => path(pair).is_some(),
            Variable::Compliant(pair) => plan.is_compliant(pair),
            Variable::Arc { pair, from, hop } => path(pair).is_some_and(|path| {
                path.switches.iter().zip(&path.links).any(|step| step == (&from, &hop.link))
            }),
        };
        self.variables.iter().map(value).collect()
    }

    /// The paths of a solution, which is not trusted: each is checked against the policy.
    pub fn paths(&self, values: &[bool]) -> Option<Vec<(PairId, Path)>> {
        let routed = self.pairs.iter().filter(|(_, variables)| values[variables.start]);
        let paths = routed.map(|(pair, variables)| {
            let chosen = variables.clone().filter(|&index| values[index]).filter_map(|index| {
                match self.variables[index] {
                    Variable::Arc { from, hop, .. } => Some((from, hop)),
                    _ => None,
                }
            });
            let (onward, source): (BTreeMap<_, _>, _) = (chosen.collect(), self.network.ends(*pair)[0]);
            let hops = std::iter::successors(onward.get(&source), |hop| onward.get(&hop.to));
            let path = Path::along(source, hops.take(onward.len()).copied());
            path.is_valid(self.network.policy, self.network.outages, *pair).then_some((*pair, path))
        });
        paths.collect()
    }
}
