//! The ways in which an EAP conversation can break down, as opposed to a login being refused.

use crate::wire::eap::FragmentError;

/// A protocol error that ends a conversation with an Access-Reject. Its text is the event's detail.
#[derive(Debug, thiserror::Error)]
pub(super) enum EapError {
    #[error("not an EAP response")]
    NotAResponse,
    #[error("an empty response")]
    EmptyResponse,
    #[error("too many rounds")]
    TooManyRounds,
    #[error("it took too long")]
    TookTooLong,
    #[error("it did not start with an identity")]
    MissingIdentity,
    #[error("the peer changed its method")]
    MethodChanged,

    #[error(transparent)]
    Fragment(#[from] FragmentError),
    #[error(transparent)]
    Tls(#[from] rustls::Error),
    /// rustls could not buffer the peer's records, or hand over their content.
    #[error(transparent)]
    TlsBuffer(#[from] std::io::Error),
    /// The thread that computed the handshake panicked, or was cancelled at shutdown.
    #[error(transparent)]
    HandshakeTask(#[from] tokio::task::JoinError),
    #[error("the peer closed the tunnel")]
    TunnelClosed,
    #[error("the tunnel is gone")]
    TunnelMissing,

    #[error("the peer did not confirm the result")]
    PeapResultNotConfirmed,
    #[error("malformed attributes in the tunnel")]
    MalformedAvps,
    #[error("not an EAP response in the tunnel")]
    InnerNotAResponse,
    #[error("the peer changed its inner method")]
    InnerMethodChanged,
    #[error("an inner message came out of turn")]
    InnerMessageOutOfTurn,
    #[error("not an MS-CHAPv2 response")]
    NotAnMsChapResponse,
    #[error("the MS-CHAPv2 challenge is not the tunnel's")]
    ForeignMsChapChallenge,
}
