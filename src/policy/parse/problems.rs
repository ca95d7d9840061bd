//! The errors or the warnings of a policy, collected in bounded memory.

use std::collections::HashSet;
use std::sync::Arc;

use crate::policy::source::{Source, Span};
use crate::policy::{Problem, Problems};

pub struct Collector {
    is_error: bool,
    /// How many are listed. One more problem then stands for all the rest.
    limit: usize,
    listed: Vec<Problem>,
    /// The errors that are listed. Every member of a group meets the group's mistakes again.
    seen: HashSet<(Span, String)>,
    rest: Option<Problem>,
}

/// A problem that has just been reported, to which advice can be added.
pub struct Help<'a>(Option<&'a mut Problem>);

impl Help<'_> {
    pub fn help(self, help: impl Into<String>) {
        if let Some(problem) = self.0 {
            problem.help(help);
        }
    }
}

impl Collector {
    pub fn new(is_error: bool, limit: usize) -> Self {
        Self { is_error, limit, listed: Vec::new(), seen: HashSet::new(), rest: None }
    }

    pub fn add(&mut self, source: &Arc<Source>, span: Span, message: &str) -> Help<'_> {
        if let Some(rest) = &mut self.rest {
            rest.count += 1;
            return Help(None);
        }
        let problem = Problem::new(source, span.clone(), message, self.is_error);
        if self.is_error && !self.seen.insert((span, problem.message.clone())) {
            return Help(None);
        }
        if self.listed.len() < self.limit {
            return Help(Some(self.listed.push_mut(problem)));
        }
        self.rest = Some(problem);
        Help(None)
    }

    pub fn is_full(&self) -> bool {
        self.rest.is_some()
    }

    pub fn finish(mut self) -> Problems {
        if let Some(mut rest) = self.rest {
            rest.message = if self.is_error {
                format!("there are more than {} errors, so the rest are not listed", self.limit)
            } else {
                format!("{} more warnings are not listed", rest.count)
            };
            self.listed.push(rest);
        }
        self.listed.sort_by_key(Problem::position);
        Problems(self.listed)
    }
}
