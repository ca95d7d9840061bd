//! A program that a controller has sent. Switches in one process that are sent the same one share it.

use std::sync::{Arc, Mutex, PoisonError, Weak};

use prost::Message;
use tonic::Status;

use super::engine::{Code, LoadError};
use super::schema::Schema;
use crate::proto::p4::ForwardingPipelineConfig;

static IN_USE: Mutex<Vec<Weak<Pushed>>> = Mutex::new(Vec::new());

pub struct Pushed {
    pub config: ForwardingPipelineConfig,
    pub code: Arc<Code>,
    pub schema: Schema,
}

/// The wrapper in which older clients send the JSON.
#[derive(Message)]
struct LegacyConfig {
    #[prost(bytes, tag = "3")]
    json: Vec<u8>,
}

impl From<LoadError> for Status {
    fn from(error: LoadError) -> Self {
        match error {
            LoadError::Unsupported(_) => Self::unimplemented(error.to_string()),
            LoadError::Invalid(_) => Self::invalid_argument(error.to_string()),
        }
    }
}

impl Pushed {
    pub fn load(config: ForwardingPipelineConfig) -> Result<Arc<Self>, Status> {
        let in_use = || IN_USE.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(same) = in_use().iter().filter_map(Weak::upgrade).find(|known| known.config == config) {
            return Ok(same);
        }
        let legacy = LegacyConfig::decode(&*config.p4_device_config);
        let code = Code::load(legacy.as_ref().map_or(&config.p4_device_config, |legacy| &legacy.json))?;
        let p4info =
            config.p4info.as_ref().ok_or_else(|| Status::invalid_argument("the config has no P4Info"))?;
        let schema = Schema::new(&code, p4info)?;
        let (pushed, mut in_use) = (Arc::new(Self { config, code: Arc::new(code), schema }), in_use());
        in_use.retain(|known| known.strong_count() > 0);
        in_use.push(Arc::downgrade(&pushed));
        Ok(pushed)
    }
}
