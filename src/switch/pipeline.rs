//! A program with its entries, and the places where it can run.

use std::sync::Arc;

use super::datapath::Datapath;
use super::engine::{Code, Tables};
use super::interpreter::Interpreter;
use super::kernel::{Kernel, KernelError};
use crate::proto::p4::ForwardingPipelineConfig;

pub struct Pipeline {
    pub code: Arc<Code>,
    pub tables: Tables,
    pub datapath: Box<dyn Datapath>,
}

#[derive(Clone)]
pub enum Backend {
    Engine { drop_port: u16 },
    Kernel(Kernel),
}

impl Backend {
    /// For the kernel, this may take seconds.
    pub fn load(
        &self,
        code: Arc<Code>,
        config: Option<&ForwardingPipelineConfig>,
    ) -> Result<Pipeline, KernelError> {
        match self {
            Self::Engine { drop_port } => {
                let datapath = Box::new(Interpreter::new(code.clone(), *drop_port));
                Ok(Pipeline { tables: code.fresh_tables(), code, datapath })
            }
            Self::Kernel(kernel) => kernel.load(code, config),
        }
    }
}
