//! From rules to the entries of every switch: all at once, or again for one pair or one link.

use super::editor::{Collision, Edit, Editor};
use super::pair_entries::SharedEntries;
use super::tables::category;
use super::{Entries, Key, LatticeHash, ProgramParameters};
use crate::rules::{IdVec, LinkPort, PairRules, Rules, SwitchId};

pub fn compile(rules: Rules) -> Result<IdVec<SwitchId, Entries>, Collision> {
    Ok(Compiler::new(rules)?.1)
}

/// Keeps compiled entries equal to what [`compile`] would give, while their rules change.
#[derive(Debug)]
pub struct Compiler {
    lattice: LatticeHash,
    shared: SharedEntries,
    /// The entries that have been edited since the caller last emptied this list.
    pub touched: Vec<(SwitchId, Key)>,
}

impl Compiler {
    pub fn new(rules: Rules) -> Result<(Self, IdVec<SwitchId, Entries>), Collision> {
        let scheme = rules.scheme();
        let lattice = LatticeHash::of(scheme.lattice, ProgramParameters::width_for(scheme.lattice));
        let categories = category::rows(lattice, &scheme.lattice.traffic, scheme.stateful);
        let mut entries = IdVec::default();
        for switch in rules.switches() {
            entries.push(Entries::new());
            Editor { rules, lattice, entries: &mut entries, edit: Edit::Add, touched: None }
                .switch(&switch, &categories)?;
        }
        let mut shared = SharedEntries::default();
        let mut editor = Editor { rules, lattice, entries: &mut entries, edit: Edit::Add, touched: None };
        for pair in rules.pairs() {
            shared.pair(&mut editor, &pair)?;
        }
        tracing::debug!(entries = entries.values().map(Entries::len).sum::<usize>(), "compiled");
        Ok((Self { lattice, shared, touched: Vec::new() }, entries))
    }

    /// Adds the entries of a pair, or removes those that were added for the same rules.
    pub fn edit_pair(
        &mut self,
        rules: Rules,
        entries: &mut IdVec<SwitchId, Entries>,
        edit: Edit,
        pair: &PairRules,
    ) -> Result<(), Collision> {
        let mut editor =
            Editor { rules, lattice: self.lattice, entries, edit, touched: Some(&mut self.touched) };
        self.shared.pair(&mut editor, pair)
    }

    /// Opens or closes a link at these ends.
    pub fn set_link(
        &mut self,
        rules: Rules,
        entries: &mut IdVec<SwitchId, Entries>,
        ends: [(SwitchId, LinkPort); 2],
    ) -> Result<(), Collision> {
        for (switch, link) in ends {
            let edit = if link.is_open { Edit::Add } else { Edit::Remove };
            Editor { rules, lattice: self.lattice, entries, edit, touched: Some(&mut self.touched) }
                .open_link(switch, &link)?;
        }
        Ok(())
    }
}
