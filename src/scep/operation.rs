//! SCEP's PKIOperation, with which a device requests a certificate or polls for the result.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use hyper::body::Bytes;
use tokio::runtime::Handle;

use super::Scep;
use crate::audit::{Event, EventOutcome, Protocol};
use crate::http::HttpError;
use crate::model::{Reason, ScepRequest, ScepStatus, Timestamp};
use crate::pki::CertificateSigningRequest;
use crate::pki::enrol::{self, EnrolmentRequest, EnrolmentShortCircuit};
use crate::store::{Snapshot, StoreUnavailable, Transaction};
use crate::wire::scep::{CertRep, PkiMessage, ScepMessageType};

/// Why a message gets an HTTP error, and not a signed SCEP reply.
#[derive(PartialEq)]
pub(super) enum PkiOperationError {
    Throttled,
    Malformed,
    StoreUnavailable,
}

impl From<PkiOperationError> for HttpError {
    fn from(error: PkiOperationError) -> Self {
        match error {
            PkiOperationError::Throttled => Self::throttled("Too many failures. Wait a minute."),
            PkiOperationError::Malformed => {
                let message =
                    "This must be a SCEP message, signed with an RSA key of 2048 bits or more.";
                Self::bad_request(message).with_reason(Reason::Malformed)
            }
            PkiOperationError::StoreUnavailable => {
                Self::unavailable(Reason::StoreUnavailable, "Try again later.")
            }
        }
    }
}

/// Where an enrolment stands once a message has been processed.
struct EnrolmentProgress {
    /// The request's record, even if this message has only just saved it, or why it was refused.
    state: EnrolmentShortCircuit,
    /// True if the message was a new request that went to the store, and not a poll or a repeat.
    is_new: bool,
}

/// What the device is told about its enrolment, and what the event says.
struct EnrolmentVerdict<'a> {
    reply: CertRep<'a>,
    outcome: EventOutcome,
    reason: Reason,
    username: &'a str,
    detail: &'a str,
}

impl Scep {
    /// Processes a PKI message on a blocking thread, and returns the signed reply.
    pub(super) async fn pki_operation(
        self: &Arc<Self>,
        message: Bytes,
        address: IpAddr,
    ) -> Result<Vec<u8>, PkiOperationError> {
        let permit = self.message_permit.clone().acquire_owned().await;
        if self.failure_throttle.is_blocked(address, Instant::now()) {
            return Err(PkiOperationError::Throttled);
        }
        let scep = self.clone();
        let runtime = Handle::current();
        // The task holds the permit and counts the failure, since it goes on even if the request
        // is dropped.
        let task = tokio::task::spawn_blocking(move || {
            let _permit = permit;
            let result = scep.process_message(&message, address, &runtime);
            if result == Err(PkiOperationError::Malformed) {
                scep.count_failure(address);
            }
            result
        });
        task.await.unwrap_or(Err(PkiOperationError::Malformed))
    }

    fn process_message(
        &self,
        bytes: &[u8],
        address: IpAddr,
        runtime: &Handle,
    ) -> Result<Vec<u8>, PkiOperationError> {
        let view = self.store.snapshot();
        let now = Timestamp::now();
        let ra = enrol::ra_certificate(&view).ok_or(PkiOperationError::Malformed)?;
        let mut message =
            PkiMessage::parse_and_verify(bytes).ok_or(PkiOperationError::Malformed)?;
        let progress = match screen_message(&mut message, ra.key.expose(), address, &view, now) {
            Ok(request) => EnrolmentProgress {
                state: self.save_request(&request, now, runtime)?,
                is_new: true,
            },
            Err(state) => EnrolmentProgress { state, is_new: false },
        };

        // Saving the request may have issued its certificate.
        let view_after_save = self.store.snapshot();
        let verdict = progress.verdict(&view_after_save);
        let joined_the_queue = progress.is_new && verdict.outcome == EventOutcome::Challenge;
        if verdict.outcome == EventOutcome::Reject || joined_the_queue {
            self.count_failure(address);
        }
        let event = Event {
            address: Some(address),
            username: verdict.username,
            detail: verdict.detail,
            ..Event::new(now, Protocol::Scep, verdict.outcome, verdict.reason)
        };
        if progress.is_new {
            self.audit.record(&event);
        } else {
            self.audit.record_aggregated(&event);
        }
        let reply = message.encode_cert_rep(&verdict.reply, &ra.der, ra.key.expose());
        reply.ok_or(PkiOperationError::Malformed)
    }

    /// Stores a request, issues its certificate if it needs no approval, and waits for the sync.
    fn save_request(
        &self,
        request: &EnrolmentRequest,
        now: Timestamp,
        runtime: &Handle,
    ) -> Result<EnrolmentShortCircuit, PkiOperationError> {
        match self.store.write(|transaction| evaluate_and_save(transaction, request, now)) {
            Ok((state, ticket)) => match runtime.block_on(self.store.wait_for_sync(ticket)) {
                Ok(()) => Ok(state),
                Err(_) => Err(PkiOperationError::StoreUnavailable),
            },
            Err(error) if error.is::<StoreUnavailable>() => {
                Err(PkiOperationError::StoreUnavailable)
            }
            Err(error) => Ok(EnrolmentShortCircuit::Refused(error.to_string().into())),
        }
    }

    fn count_failure(&self, address: IpAddr) {
        self.failure_throttle.record_attempt(address, false, Instant::now());
    }
}

/// Decrypts a message, and returns its request if that is new and acceptable. This only reads a
/// snapshot, so a client with no right to enrol never takes the store's write lock.
///
/// `Err` is not always a refusal. A poll or a repeat gets the record of its earlier request.
fn screen_message(
    message: &mut PkiMessage,
    ra_key: &[u8],
    address: IpAddr,
    view: &Snapshot,
    now: Timestamp,
) -> Result<EnrolmentRequest, EnrolmentShortCircuit> {
    let content = message.decrypt_content(ra_key);
    let csr = match message.message_type {
        ScepMessageType::PkcsOrRenewalReq => {
            // Content that does not decrypt or parse gets the same reply as the wrong signer, so
            // that the reply is no oracle for RSA decryption.
            let csr = content.and_then(|der| CertificateSigningRequest::from_der(&der).ok());
            Some(csr.ok_or(EnrolmentShortCircuit::SignerKeyMismatch)?)
        }
        ScepMessageType::CertPoll => None,
        ScepMessageType::Other => return Err("that kind of message is not served".into()),
    };
    let request = EnrolmentRequest {
        transaction_id: message.transaction_id.clone(),
        signer_certificate: message.signer.der.clone(),
        signer_public_key: message.signer.public_key_info.clone(),
        csr,
        address,
    };
    request.evaluate(view, now)?;
    Ok(request)
}

/// Saves a request, and returns its record or why it was refused. The request is evaluated again
/// under the write lock, so that a challenge password works once.
fn evaluate_and_save(
    transaction: &mut Transaction,
    request: &EnrolmentRequest,
    now: Timestamp,
) -> anyhow::Result<EnrolmentShortCircuit> {
    let new_record = match request.evaluate(transaction, now) {
        Ok(new_record) => new_record,
        Err(state) => return Ok(state),
    };
    let id = enrol::save_and_issue_if_approved(transaction, new_record, now)?;
    Ok(match transaction.get(id) {
        Some(record) => EnrolmentShortCircuit::AlreadyRecorded(record.clone()),
        None => "the request is gone".into(),
    })
}

impl EnrolmentProgress {
    fn verdict<'a>(&'a self, view: &'a Snapshot) -> EnrolmentVerdict<'a> {
        match &self.state {
            EnrolmentShortCircuit::AlreadyRecorded(record) => self.verdict_on_record(record, view),
            EnrolmentShortCircuit::Refused(cause) => EnrolmentVerdict::refused(cause),
            EnrolmentShortCircuit::SignerKeyMismatch => EnrolmentVerdict {
                reply: CertRep::BadMessageCheck,
                reason: Reason::Malformed,
                ..EnrolmentVerdict::refused("")
            },
        }
    }

    fn verdict_on_record<'a>(
        &self,
        record: &'a ScepRequest,
        view: &'a Snapshot,
    ) -> EnrolmentVerdict<'a> {
        let username = record.user.and_then(|id| view.get(id)).map_or("", |user| &user.name);
        if let Some(certificate) = record.certificate.and_then(|id| view.get(id))
            && certificate.revoked.is_none()
        {
            return EnrolmentVerdict {
                reply: CertRep::Success(&certificate.der),
                outcome: if self.is_new { EventOutcome::Change } else { EventOutcome::Read },
                reason: Reason::Enrolled,
                username,
                detail: &record.subject,
            };
        }
        if record.status == ScepStatus::Pending {
            return EnrolmentVerdict {
                reply: CertRep::Pending,
                outcome: EventOutcome::Challenge,
                reason: Reason::EnrolmentPending,
                username,
                detail: &record.subject,
            };
        }
        let refused = EnrolmentVerdict::refused("it was rejected, or its certificate is revoked");
        EnrolmentVerdict { username, ..refused }
    }
}

impl<'a> EnrolmentVerdict<'a> {
    fn refused(detail: &'a str) -> Self {
        Self {
            reply: CertRep::BadRequest,
            outcome: EventOutcome::Reject,
            reason: Reason::EnrolmentRefused,
            username: "",
            detail,
        }
    }
}
