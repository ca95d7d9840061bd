//! Certificates that gRPC's own TLS library accepts and ours refuses, and how to replace them.

/// Why a certificate cannot be used.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum BadCertificate {
    #[error("its certificate is self-signed, or is that of an authority")]
    SelfSigned,
    #[error("its certificate is X.509 version 1, and TLS needs version 3")]
    Version1,
    #[error("the certificate in `cert` is X.509 version 1, and TLS needs version 3")]
    OursIsVersion1,
    #[error("its certificate is not signed by the authority in `ca`")]
    UnknownIssuer,
    #[error("its certificate is for another name: {0}")]
    WrongName(String),
    #[error("its certificate is refused: {0}")]
    Other(String),
    #[error("it refused the controller's certificate: {0}")]
    OursRefused(String),
}

impl BadCertificate {
    /// Reads the cause of a failed connection. tonic passes on rustls's errors only as text.
    pub(super) fn of_switch(cause: &str) -> Option<Self> {
        if let Some(alert) = cause.strip_prefix("received fatal alert: ") {
            return (alert.contains("Certificate") || alert == "UnknownCA")
                .then(|| Self::OursRefused(alert.to_owned()));
        }
        Some(match cause.strip_prefix("invalid peer certificate: ")? {
            text if text.contains("CaUsedAsEndEntity") => Self::SelfSigned,
            text if text.contains("UnsupportedCertVersion") => Self::Version1,
            text if text.contains("UnknownIssuer") || text.contains("BadSignature") => Self::UnknownIssuer,
            text if text.contains("not valid for name") => Self::WrongName(text.to_owned()),
            text => Self::Other(text.to_owned()),
        })
    }

    /// Reads the cause of a failure to load the controller's own certificate.
    pub(super) fn of_controller(cause: &str) -> Option<Self> {
        cause.contains("UnsupportedCertVersion").then_some(Self::OursIsVersion1)
    }

    pub(super) fn help(&self) -> &'static str {
        match self {
            Self::SelfSigned => {
                "have the authority in `ca` sign a separate certificate for the switch, or make the self-signed one \
                 with `-addext basicConstraints=CA:FALSE` and a `subjectAltName`"
            }
            Self::Version1 | Self::OursIsVersion1 => {
                "`openssl x509 -req` writes version 1 unless it is given an extension: sign it again, with a \
                 `subjectAltName` in `-extfile`"
            }
            Self::UnknownIssuer => {
                "set `ca` to the certificate that signed the switch's; a self-signed one is its own `ca`"
            }
            Self::WrongName(_) => {
                "set `server_name` in `tls` to a `subjectAltName` of the certificate; its common name does not count"
            }
            Self::Other(_) => "check the certificate's dates and uses, and this machine's clock",
            Self::OursRefused(_) => {
                "set `cert` and `key` in `tls` to a certificate that the switch's `--grpc-server-cacert` signed"
            }
        }
    }
}
