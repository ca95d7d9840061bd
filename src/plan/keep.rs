//! Reads the paths of a saved plan, which may have been made for an earlier version of the policy.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::json::VERSION;
use super::network::{DirectedLink, Network, Residual};
use super::{Outages, Path};
use crate::files::Text;
use crate::policy::{PairId, Policy};

#[derive(Debug, thiserror::Error, miette::Diagnostic)]
pub enum KeepError {
    #[error("`{name}` is not a plan: {cause}")]
    #[diagnostic(help(
        "give it what `mlsnet plan --json` prints, or the `plan.json` that `mlsnet compile` writes"
    ))]
    Malformed { name: String, cause: serde_json::Error },
    #[error("`{name}` is a plan of version {version}, and this release of mlsnet reads version {VERSION}")]
    Version { name: String, version: u32 },
}

#[derive(Deserialize)]
#[serde(expecting = "an object with `version` and `flows`")]
struct Versioned {
    version: u32,
}

#[derive(Deserialize)]
struct SavedPlan {
    flows: Vec<SavedFlow>,
}

#[derive(Deserialize)]
#[serde(expecting = "a flow")]
struct SavedFlow {
    path: Option<Vec<String>>,
    links: Option<Vec<[String; 2]>>,
}

/// The saved paths whose hosts still have a flow and whose switches are still linked. The planner checks
/// later whether they still comply and fit.
pub fn kept_paths(policy: &Policy, saved: &Text) -> Result<BTreeMap<PairId, Path>, KeepError> {
    let Versioned { version } = parse(saved)?;
    if version != VERSION {
        return Err(KeepError::Version { name: saved.name.clone(), version });
    }
    let (network, mut residual, mut paths) =
        (Network::new(policy, Outages::NONE), Residual::new(policy), BTreeMap::new());
    for flow in parse::<SavedPlan>(saved)?.flows {
        if let Some((pair, path)) = flow.resolve(&network, &residual) {
            paths.entry(pair).or_insert_with(|| {
                if residual.fits_all(&path.links, network.demand(pair)) {
                    residual.reserve(&path.links, network.demand(pair));
                }
                path
            });
        }
    }
    Ok(paths)
}

fn parse<T: DeserializeOwned>(text: &Text) -> Result<T, KeepError> {
    serde_json::from_str(&text.content)
        .map_err(|cause| KeepError::Malformed { name: text.name.clone(), cause })
}

impl SavedFlow {
    fn resolve(&self, network: &Network, residual: &Residual) -> Option<(PairId, Path)> {
        let policy = network.policy;
        let [subject, switches @ .., object] = self.path.as_deref()? else { return None };
        let pair = policy.pair_of(policy.host_named(subject)?, policy.host_named(object)?)?;
        let switches: Vec<_> =
            switches.iter().map(|name| policy.switch_named(name)).collect::<Option<_>>()?;
        // Among parallel links, prefer the one that the plan names, then the first with enough capacity.
        let hops = switches.windows(2).enumerate().map(|(index, ends)| {
            let named = self.links.as_ref().and_then(|links| links.get(index));
            let rank = |hop: &DirectedLink| {
                let ports = policy.links[hop.link].from(ends[0]).map(|end| policy.port_name(end));
                (named != Some(&ports), !residual.fits(hop.link, network.demand(pair)))
            };
            network.hops(ends[0]).filter(|hop| hop.to == ends[1]).min_by_key(rank)
        });
        let path = Path::along(*switches.first()?, hops.collect::<Option<Vec<_>>>()?.into_iter());
        Some((pair, path.starting_at(network.ends(pair)[0])))
    }
}
