//! The two programs, and p4c's output for each, which is built in.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Variant {
    Stateless,
    Stateful,
}

/// A program as it is stored in the repository.
pub struct Stock {
    pub folder: &'static str,
    pub json: &'static str,
    pub p4info: &'static str,
}

impl Variant {
    pub const ALL: [Self; 2] = [Self::Stateless, Self::Stateful];

    pub fn new(stateful: bool) -> Self {
        if stateful { Self::Stateful } else { Self::Stateless }
    }

    pub fn stock(self) -> Stock {
        macro_rules! files_in {
            ($folder:literal) => {
                Stock {
                    folder: $folder,
                    json: include_str!(concat!("../../", $folder, "/mlsnet.json")),
                    p4info: include_str!(concat!("../../", $folder, "/mlsnet.p4info.txtpb")),
                }
            };
        }
        match self {
            Self::Stateless => files_in!("p4/stateless"),
            Self::Stateful => files_in!("p4/stateful"),
        }
    }
}
