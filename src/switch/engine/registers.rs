//! The cells of a program's registers. Only those that were written take memory.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::Word;

pub type Cell = SmallVec<[Word; 3]>;

#[derive(Debug, Clone, Default)]
pub struct Registers(FxHashMap<(usize, usize), Cell>);

impl Registers {
    /// The words of a cell. Any that are missing are zero.
    pub fn read(&self, register: usize, index: usize) -> &[Word] {
        self.0.get(&(register, index)).map_or(&[], |cell| cell)
    }

    /// Each cell that was written, with its register and its index.
    pub fn cells(&self) -> impl Iterator<Item = ((usize, usize), &[Word])> {
        self.0.iter().map(|(&place, cell)| (place, cell.as_slice()))
    }

    pub fn write(&mut self, register: usize, index: usize, cell: Cell) {
        self.0.insert((register, index), cell);
    }
}
