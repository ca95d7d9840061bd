//! What takes the place of the kernel switch on other systems than Linux.

mod error;

use std::io;
use std::sync::Arc;

pub use error::KernelError;

use super::Options;
use super::engine::Code;
use super::pipeline::Pipeline;
use super::pushed::Pushed;
use crate::proto::p4::ForwardingPipelineConfig;

#[derive(Clone)]
pub enum Kernel {}

pub type Adopted = (Arc<Pushed>, Pipeline);

fn not_linux<T>() -> Result<T, KernelError> {
    Err(io::Error::new(io::ErrorKind::Unsupported, "the kernel switch needs Linux").into())
}

pub fn check_machine() -> Result<(), KernelError> {
    not_linux()
}

pub fn detach(_: &[String]) -> Result<Vec<String>, KernelError> {
    not_linux()
}

impl Kernel {
    pub fn start(
        _: &Options,
        _: tokio::sync::mpsc::Sender<Vec<u8>>,
    ) -> Result<(Self, Option<Adopted>), KernelError> {
        not_linux()
    }

    pub fn load(&self, _: Arc<Code>, _: Option<&ForwardingPipelineConfig>) -> Result<Pipeline, KernelError> {
        match *self {}
    }

    pub fn send(&self, _: u16, _: &[u8]) -> bool {
        match *self {}
    }
}
