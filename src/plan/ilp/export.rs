//! A model in the LP format that Gurobi, CPLEX, CBC and HiGHS read.

use std::fmt::{self, Display, Formatter};

use super::ModelError;
use super::model::{Kind, Model, Objective, Relation, Sum, Variable};
use crate::plan::ideal::IdealPaths;
use crate::plan::network::Network;
use crate::plan::partial::PartialPlan;
use crate::plan::{Options, Plan};
use crate::policy::{Id, Policy};

/// Above this cost, floating point loses the 1 that a hop without conflict adds.
const MAX_COST: f64 = 1e15;

/// Writes model (7). Under `conflicts = "minimize"` it writes model (14), constrained to at least as many
/// compliant and routed flows as `plan` has. Kept paths and their capacity are left out.
pub fn export_lp(policy: &Policy, options: &Options, plan: &Plan) -> Result<String, ModelError> {
    let network = Network::new(policy, &options.outages);
    let (mut partial, mut open) = (PartialPlan::new(&network), Vec::new());
    for pair in network.pairs().filter(|&pair| options.should_route(policy, pair)) {
        match plan.pairs[pair].path() {
            Some(path) if options.keep.get(&pair) == Some(path) => _ = partial.assign(pair, path.clone()),
            _ => open.push(pair),
        }
    }
    let ideals = IdealPaths::new(&network, &open);
    open.retain(|&pair| ideals.path(pair).is_some());
    if !network.allows_conflicts() {
        let model = Model::new(&network, partial.residual(), &open, Kind::Maximization)?;
        return Ok(Lp { objective: model.routed_flows(), model }.to_string());
    }

    let mut model = Model::new(&network, partial.residual(), &open, Kind::Minimization)?;
    for pair in open {
        plan.pairs[pair].path().map(|path| partial.assign(pair, path.clone()));
    }
    let values = model.values(&partial);
    model
        .rows
        .extend([model.compliant_flows(), model.routed_flows()].map(|flows| flows.no_worse_than(&values)));
    // The default gamma follows Lemma 1, for a path that crosses every switch.
    let gamma = policy.routing.gamma.unwrap_or(policy.switches.len() as f64 + 1.0);
    let objective = model.cost(|gap| gamma.powi(gap.into()));
    if objective.sum.iter().any(|&(_, cost)| cost > MAX_COST) {
        return Err(ModelError::TooWide);
    }
    Ok(Lp { model, objective }.to_string())
}

struct Lp<'a> {
    model: Model<'a>,
    objective: Objective,
}

impl Display for Lp<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.write_legend(f)?;
        write!(f, "{}\n objective:", if self.objective.is_maximized { "Maximize" } else { "Minimize" })?;
        // LP readers require a variable in the objective and one constraint, even if there are no flows.
        if self.objective.sum.is_empty() {
            return writeln!(f, " 0 nothing\nSubject To\n c0: nothing = 0\nBinary\n nothing\nEnd");
        }
        self.write_sum(f, &self.objective.sum)?;
        write!(f, "\nSubject To\n c0: {} <= 1", self.name(0))?;
        for (number, row) in (1..).zip(self.model.rows.iter().filter(|row| !row.sum.is_empty())) {
            write!(f, "\n c{number}:")?;
            self.write_sum(f, &row.sum)?;
            let relation = match row.relation {
                Relation::Equal => "=",
                Relation::AtMost => "<=",
                Relation::AtLeast => ">=",
            };
            write!(f, " {relation} {}", row.constant)?;
        }
        writeln!(f, "\nBinary")?;
        (0..self.model.variables.len()).try_for_each(|index| writeln!(f, " {}", self.name(index)))?;
        writeln!(f, "End")
    }
}

impl Lp<'_> {
    /// Names from the policy appear only in these comments, escaped and shortened to suit every LP reader.
    fn write_legend(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let policy = self.model.network.policy;
        let text = |name: &str| name.escape_default().take(100).collect::<String>();
        let title = match self.model.kind {
            Kind::Maximization => "(7), policy compliant flow maximization",
            Kind::Minimization => "(14), policy conflict minimization",
        };
        writeln!(f, "\\ MLSNet model {title}")?;
        writeln!(f, "\\ aP: pair P has a path. zP: it has no conflict.")?;
        writeln!(f, "\\ xP_Lf, xP_Lb: it crosses link L forwards, backwards.")?;
        for (pair, _) in &self.model.pairs {
            let [a, b] = policy.pairs[*pair].hosts.map(|host| text(&policy.hosts[host].name));
            writeln!(f, "\\ pair {}: {a} to {b}", pair.index())?;
        }
        for (id, link) in policy.links.iter() {
            let [a, b] = link.ends.map(|end| text(&policy.port_name(end)));
            writeln!(f, "\\ link {}: {a} to {b}", id.index())?;
        }
        Ok(())
    }

    fn write_sum(&self, f: &mut Formatter<'_>, sum: &Sum) -> fmt::Result {
        for (count, &(index, coefficient)) in sum.iter().enumerate() {
            let gap = if count % 5 == 0 && count > 0 { "\n   " } else { " " };
            let (sign, name) = (if coefficient < 0.0 { '-' } else { '+' }, self.name(index));
            match coefficient.abs() {
                1.0 => write!(f, "{gap}{sign} {name}")?,
                size => write!(f, "{gap}{sign} {size} {name}")?,
            }
        }
        Ok(())
    }

    fn name(&self, index: usize) -> impl Display {
        fmt::from_fn(move |f| match self.model.variables[index] {
            Variable::Routed(pair) => write!(f, "a{}", pair.index()),
            Variable::Compliant(pair) => write!(f, "z{}", pair.index()),
            Variable::Arc { pair, from, hop } => {
                let is_forward = self.model.network.policy.links[hop.link].ends[0].switch == from;
                write!(f, "x{}_{}{}", pair.index(), hop.link.index(), if is_forward { 'f' } else { 'b' })
            }
        })
    }
}
