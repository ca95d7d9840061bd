//! The policy: its file, its lattice, and the network that it describes.
//!
//! A [`Policy`] exists only if the file had no errors, so later stages index it without checking.

pub mod access;
mod address;
mod control;
mod conversation;
mod denial;
mod diagnostic;
mod exception;
pub mod expected;
mod flow;
mod host;
mod ids;
mod inputs;
mod key;
mod keys;
mod lattice;
mod limits;
mod network;
mod packet;
mod parse;
mod place;
pub mod quarantine;
mod schema;
mod source;
mod spelling;
mod traffic;
mod units;

use std::path::Path;

pub use address::{Address, Family, Owners, Prefix, PrefixMap, Vlan, successor};
pub use diagnostic::{Problem, Problems};
pub use exception::{Exception, ExceptionKind};
pub use flow::{BackChannel, Declassify, Flow, FlowSpec, Pair, Refusal, Role};
pub use host::{Host, HostUid};
pub use ids::{FlowId, FlowSpecId, HostId, Id, IdVec, LinkId, PairId, SwitchId};
pub use inputs::Inputs;
pub use lattice::{Categories, Category, Label, Lattice, Level};
pub use limits::{MAX_CATEGORIES, MAX_FLOWS, MAX_LEVELS, MAX_NAME, MAX_NODES};
pub use network::{Link, Peer, Switch, SwitchPort, Tls, natural_order};
pub use place::{Line, Place};
pub use schema::schema;
pub use spelling::{is_text, nearest};
pub use traffic::{Band, Protocol, Traffic};
pub use units::{Mac, Port, Rate};

use crate::files::{FileError, MAX_POLICY, Text};

#[derive(Debug, Clone)]
pub struct Policy {
    /// What to call the file in messages.
    pub file: String,
    /// Whether the edge switches remember conversations.
    pub stateful: bool,
    /// Whether the file leaves `stateful` to the default of its version.
    pub stateful_by_default: bool,
    pub lattice: Lattice,
    pub routing: Routing,
    /// In natural order of their names.
    pub switches: IdVec<SwitchId, Switch>,
    /// In natural order of their names.
    pub hosts: IdVec<HostId, Host>,
    pub links: IdVec<LinkId, Link>,
    /// The `[[flows]]` tables as written.
    pub specs: IdVec<FlowSpecId, FlowSpec>,
    /// The flows that the specs expand to, in file order.
    pub flows: IdVec<FlowId, Flow>,
    /// The flows that access control permits, grouped by their two hosts.
    pub pairs: IdVec<PairId, Pair>,
    /// The flows that a glob yielded and the lattice refused.
    pub refused_by_lattice: Vec<Flow>,
    /// The `[tls]` table, which is the default of every switch.
    pub tls: Option<Tls>,
    pub warnings: Problems,
    /// In the order in which they were read.
    included: Vec<place::Included>,
    index: network::Index,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Routing {
    pub conflicts: Conflicts,
    /// The base of equation 13: finite and at least 1.
    pub gamma: Option<f64>,
    /// Whether a flow without a `limit` is limited to its `demand`.
    pub police: bool,
}

/// What becomes of a flow that has no compliant path.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Conflicts {
    #[default]
    Deny,
    Minimize,
}

impl Conflicts {
    const NAMES: [(&str, Self); 3] =
        [("deny", Self::Deny), ("minimize", Self::Minimize), ("minimise", Self::Minimize)];
}

#[derive(Debug, thiserror::Error, miette::Diagnostic)]
pub enum PolicyError {
    #[error(transparent)]
    #[diagnostic(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    #[diagnostic(transparent)]
    Invalid(#[from] Problems),
}

impl PolicyError {
    /// A line for each problem, where there is no room to show the source.
    pub fn lines(&self) -> Vec<String> {
        match self {
            Self::File(error) => vec![error.to_string()],
            Self::Invalid(problems) => {
                problems.0.iter().map(|problem| format!("{}: {}", problem.place(), problem.message)).collect()
            }
        }
    }
}

impl Policy {
    /// Reads a policy file, or standard input for `-`.
    pub fn load(path: &Path) -> Result<Self, PolicyError> {
        Self::load_with_inputs(path).0
    }

    /// Also says what the policy includes, as far as it could be read, so that those files can be watched.
    pub fn load_with_inputs(path: &Path) -> (Result<Self, PolicyError>, Inputs) {
        let mut inputs = Inputs::default();
        let text = Text::read_within(path, MAX_POLICY).map_err(PolicyError::from);
        (text.and_then(|text| Ok(parse::policy(text, path, &mut inputs, None)?)), inputs)
    }

    /// Parses the text of the file at `path`. Relative paths in the policy are resolved against its folder.
    /// If `path` is empty or `-`, then `include` is an error.
    pub fn from_text(text: &Text, path: &Path) -> Result<Self, Problems> {
        parse::policy(text.clone(), path, &mut Inputs::default(), None)
    }

    /// Parses a policy that has no file, and so cannot include any.
    pub fn parse(source: &str) -> Result<Self, Problems> {
        parse::policy(Text::new("policy", source), Path::new(""), &mut Inputs::default(), None)
    }
}
