//! From rules to the entries of every switch: all at once, or again for one pair or one link.

use super::editor::{Collision, Edit, Editor};
use super::pair_entries::SharedEntries;
use super::tables::category;
use super::{Entries, Key, LatticeHash, ProgramParameters};
use crate::plan::{Path, Plan};
use crate::policy::{IdVec, LinkId, PairId, Policy, SwitchId};
use crate::rules::{self, PairRules};

pub fn compile(policy: &Policy, plan: &Plan) -> Result<IdVec<SwitchId, Entries>, Collision> {
    Ok(Compiler::new(policy, plan)?.1)
}

/// Keeps compiled entries equal to what [`compile`] would give, while their plan changes.
#[derive(Debug)]
pub struct Compiler {
    lattice: LatticeHash,
    shared: SharedEntries,
    /// The entries that have been edited since the caller last emptied this list.
    pub touched: Vec<(SwitchId, Key)>,
}

impl Compiler {
    pub fn new(policy: &Policy, plan: &Plan) -> Result<(Self, IdVec<SwitchId, Entries>), Collision> {
        let lattice = LatticeHash::of(&policy.lattice, ProgramParameters::width_for(&policy.lattice));
        let (mut entries, mut shared) = (policy.switches.map(|_| Entries::new()), SharedEntries::default());
        let mut editor = Editor { policy, lattice, entries: &mut entries, edit: Edit::Add, touched: None };
        let categories = category::rows(lattice, &policy.lattice.traffic, policy.stateful);
        rules::switches(policy, plan).try_for_each(|switch| editor.switch(&switch, &categories))?;
        editor.rooms()?;
        editor.owners();
        rules::pairs(policy, plan).try_for_each(|pair| shared.pair(&mut editor, &pair))?;
        tracing::debug!(entries = entries.values().map(Entries::len).sum::<usize>(), "compiled");
        Ok((Self { lattice, shared, touched: Vec::new() }, entries))
    }

    /// Replaces the entries that a pair had on its `old` path with those that the plan now gives it.
    pub fn move_pair(
        &mut self,
        policy: &Policy,
        plan: &Plan,
        entries: &mut IdVec<SwitchId, Entries>,
        (pair, old): (PairId, Option<&Path>),
    ) -> Result<(), Collision> {
        for (edit, path) in [(Edit::Remove, old), (Edit::Add, plan.pairs[pair].path())] {
            let mut editor =
                Editor { policy, lattice: self.lattice, entries, edit, touched: Some(&mut self.touched) };
            let rules = PairRules::new(policy, &plan.outages, pair, path);
            rules.iter().try_for_each(|rules| self.shared.pair(&mut editor, rules))?;
        }
        Ok(())
    }

    /// Opens or closes a link, as the plan's outages say.
    pub fn set_link(
        &mut self,
        policy: &Policy,
        plan: &Plan,
        entries: &mut IdVec<SwitchId, Entries>,
        link: LinkId,
    ) -> Result<(), Collision> {
        let edit = if plan.outages.is_usable(policy, link) { Edit::Add } else { Edit::Remove };
        Editor { policy, lattice: self.lattice, entries, edit, touched: Some(&mut self.touched) }.link(link)
    }
}
