//! The HTTP client, and which failures are worth another try.

use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;
use std::{fs, thread};

use ureq::http::Uri;
use ureq::tls::{Certificate, PemItem, RootCerts, TlsConfig, parse_pem};
use ureq::{Agent, Proxy};

use super::error::{Error, Result};
use super::parallel::WORKERS;
use super::settings::Settings;
use crate::media::{PathContext, random};

const MAX_TRIES: u32 = 6;
const MAX_TIMEOUTS: u32 = 2;
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const BUFFER: usize = 512 << 10;

pub fn agent(settings: &Settings, endpoint: &Uri) -> Result<Agent> {
    let host = endpoint.host().unwrap_or_default().trim_matches(['[', ']']);
    let is_loopback = host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
    let roots = if endpoint.scheme_str() == Some("https") { roots(settings)? } else { Vec::new() };
    #[expect(
        deprecated,
        reason = "it lacks post-quantum key exchange, but the other provider is a second crypto library"
    )]
    let tls = TlsConfig::builder()
        .root_certs(RootCerts::new_with_certs(&roots))
        .unversioned_rustls_crypto_provider(Arc::new(rustls::crypto::ring::default_provider()));
    let timeout = Some(settings.timeout);
    let config = Agent::config_builder()
        .tls_config(tls.build())
        .proxy(Proxy::try_from_env().filter(|_| !is_loopback))
        .http_status_as_error(false)
        .max_redirects(0)
        .user_agent(concat!("vhost-tape/", env!("CARGO_PKG_VERSION")))
        .max_idle_connections_per_host(WORKERS)
        .input_buffer_size(BUFFER)
        .output_buffer_size(BUFFER)
        .timeout_resolve(timeout)
        .timeout_connect(timeout)
        .timeout_per_read(timeout)
        .timeout_per_write(timeout);
    Ok(config.build().into())
}

/// The system's, and the private one.
fn roots(settings: &Settings) -> Result<Vec<Certificate<'static>>> {
    let mut roots = Vec::new();
    if let Some(path) = &settings.ca_file {
        let pem = fs::read(path).at(path)?;
        roots.extend(
            parse_pem(&pem)
                .filter_map(|item| if let Ok(PemItem::Certificate(root)) = item { Some(root) } else { None }),
        );
        if roots.is_empty() {
            return Err(Error::Settings(format!("{} has no certificate in PEM form", path.display())));
        }
    }
    roots.extend(
        rustls_native_certs::load_native_certs().certs.iter().map(|root| Certificate::from_der(root).to_owned()),
    );
    Ok(roots)
}

/// How one try has failed.
pub enum Failure {
    Passing(String),
    Timeout,
    Lasting(String),
    /// It is no fault of the store's.
    Other(Error),
}

impl From<ureq::Error> for Failure {
    fn from(error: ureq::Error) -> Self {
        use ureq::Error::*;
        match error {
            Timeout(_) => Self::Timeout,
            Io(error) => error.into(),
            Rustls(error) => Self::Lasting(format!("TLS: {error}; for a private CA, set `ca_file`")),
            Protocol(_) | HostNotFound | ConnectionFailed | BodyStalled => Self::Passing(error.to_string()),
            Tls(_) | BodyExceedsLimit(_) | LargeResponseHeader(..) | ConnectProxyFailed(_) => {
                Self::Lasting(error.to_string())
            }
            // These may quote the signed URL.
            _ => Self::Lasting("no request can be made of this endpoint and these keys".to_owned()),
        }
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.downcast::<ureq::Error>().or_else(|error| error.downcast::<rustls::Error>().map(Into::into)) {
            Ok(inner) => inner.into(),
            Err(error) if matches!(error.kind(), ErrorKind::TimedOut | ErrorKind::WouldBlock) => Self::Timeout,
            Err(error) => Self::Passing(error.to_string()),
        }
    }
}

/// With pauses that double, and are random so that clients do not come back together.
pub fn with_retries<T>(
    object: String,
    timeout: Duration,
    mut attempt: impl FnMut() -> std::result::Result<T, Failure>,
) -> Result<T> {
    let (mut tries, mut timeouts) = (0, 0);
    let problem = loop {
        let problem = match attempt() {
            Ok(outcome) => return Ok(outcome),
            Err(Failure::Other(error)) => return Err(error),
            Err(Failure::Lasting(problem)) => break problem,
            Err(Failure::Passing(problem)) => problem,
            Err(Failure::Timeout) => {
                timeouts += 1;
                format!("the store was silent for {timeout:?}, or too slow")
            }
        };
        tries += 1;
        if tries == MAX_TRIES || timeouts == MAX_TIMEOUTS {
            break format!("{problem} (tried {tries} times)");
        }
        let [luck] = random().unwrap_or([0]);
        thread::sleep(FIRST_PAUSE * (1 << (tries - 1)) * (256 + u32::from(luck)) / 512);
    };
    Err(Error::Store { object, problem })
}
