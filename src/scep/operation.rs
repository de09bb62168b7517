//! PKIOperation: a request for a certificate, or a poll for its answer.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use hyper::StatusCode;
use hyper::body::Bytes;

use super::Scep;
use crate::audit::{Event, EventOutcome, Protocol};
use crate::model::{Reason, ScepRequest, ScepStatus, Timestamp};
use crate::net::https::{HttpResponse, response};
use crate::pki::CertificateSigningRequest;
use crate::pki::enrol::{self, EnrolmentRequest, EnrolmentShortCircuit};
use crate::wire::scep::{CertRep, PkiMessage, ScepMessageType};

impl Scep {
    pub(super) async fn operate(self: &Arc<Self>, bytes: Bytes, peer: IpAddr) -> HttpResponse {
        let (turn, this, runtime) = (
            self.working.clone().acquire_owned().await,
            self.clone(),
            tokio::runtime::Handle::current(),
        );
        let answered = match self.failures.is_blocked(peer, Instant::now()) {
            true => Err(Reason::Throttled),
            false => tokio::task::spawn_blocking(move || {
                // The work goes on, and is counted, even if the request is dropped.
                let (_turn, answered) = (turn, this.answer(&bytes, peer, &runtime));
                if answered == Err(Reason::Malformed) {
                    this.failures.record_attempt(peer, false, Instant::now());
                }
                answered
            })
            .await
            .unwrap_or(Err(Reason::Malformed)),
        };
        let reason = match answered {
            Ok(reply) => return response(StatusCode::OK, Some("application/x-pki-message"), reply),
            Err(reason) => reason,
        };
        let event = Event::new(Timestamp::now(), Protocol::Scep, EventOutcome::Reject, reason);
        self.audit.record_aggregated(&Event { address: Some(peer), ..event });
        let (status, text) = match reason {
            Reason::Throttled => {
                (StatusCode::TOO_MANY_REQUESTS, "Too many failures. Wait a minute.\n")
            }
            Reason::Malformed => (
                StatusCode::BAD_REQUEST,
                "This must be a SCEP message, signed with an RSA key of 2048 bits or more.\n",
            ),
            _ => (StatusCode::SERVICE_UNAVAILABLE, "Try again later.\n"),
        };
        response(status, Some("text/plain"), text)
    }

    fn answer(
        &self,
        bytes: &[u8],
        address: IpAddr,
        runtime: &tokio::runtime::Handle,
    ) -> Result<Vec<u8>, Reason> {
        let (view, now) = (self.store.snapshot(), Timestamp::now());
        let (registrar, mut message) = enrol::ra_certificate(&view)
            .zip(PkiMessage::parse_and_verify(bytes))
            .ok_or(Reason::Malformed)?;
        let content = message.decrypt_content(registrar.key.expose());
        let request = match message.message_type {
            ScepMessageType::PkcsOrRenewalReq => content
                .and_then(|der| CertificateSigningRequest::from_der(&der).ok())
                .map(Some)
                .ok_or(EnrolmentShortCircuit::SignerKeyMismatch),
            ScepMessageType::CertPoll => Ok(None),
            ScepMessageType::Other => Err("that kind of message is not served".into()),
        };
        let (transaction, signer) = (message.transaction_id.clone(), &message.signer);
        let asked = request.map(|request| EnrolmentRequest {
            transaction_id: transaction,
            signer_certificate: signer.der.clone(),
            signer_public_key: signer.public_key_info.clone(),
            csr: request,
            address,
        });
        // Screened first, so that a stranger never takes the writer's lock.
        let (screened, is_new) =
            match asked.and_then(|asked| asked.evaluate(&view, now).map(|_| asked)) {
                Ok(asked) => (self.record(&asked, now, runtime)?, true),
                Err(screened) => (screened, false),
            };

        let view = self.store.snapshot();
        let record = if let EnrolmentShortCircuit::AlreadyRecorded(record) = &screened {
            Some(&**record)
        } else {
            None
        };
        let issued = record
            .and_then(|record| view.get(record.certificate?))
            .filter(|issued| issued.revoked.is_none());
        let (answer, outcome, reason) = match (&screened, issued) {
            (_, Some(issued)) => (
                CertRep::Success(&issued.der),
                if is_new { EventOutcome::Change } else { EventOutcome::Read },
                Reason::Enrolled,
            ),
            (EnrolmentShortCircuit::AlreadyRecorded(record), _)
                if record.status == ScepStatus::Pending =>
            {
                (CertRep::Pending, EventOutcome::Challenge, Reason::EnrolmentPending)
            }
            (EnrolmentShortCircuit::SignerKeyMismatch, _) => {
                (CertRep::BadMessageCheck, EventOutcome::Reject, Reason::Malformed)
            }
            _ => (CertRep::BadRequest, EventOutcome::Reject, Reason::EnrolmentRefused),
        };
        if outcome == EventOutcome::Reject || is_new && outcome == EventOutcome::Challenge {
            self.failures.record_attempt(address, false, Instant::now());
        }
        let username =
            record.and_then(|record| view.get(record.user?)).map_or("", |user| &user.name);
        let detail = match &screened {
            EnrolmentShortCircuit::AlreadyRecorded(_) if outcome == EventOutcome::Reject => {
                "it was rejected, or its certificate is revoked"
            }
            EnrolmentShortCircuit::AlreadyRecorded(record) => &record.subject,
            EnrolmentShortCircuit::Refused(why) => why,
            EnrolmentShortCircuit::SignerKeyMismatch => "",
        };
        let event = Event {
            address: Some(address),
            username,
            detail,
            ..Event::new(now, Protocol::Scep, outcome, reason)
        };
        if is_new {
            self.audit.record(&event)
        } else {
            self.audit.record_aggregated(&event)
        }
        message
            .encode_cert_rep(&answer, &registrar.der, registrar.key.expose())
            .ok_or(Reason::Malformed)
    }

    /// Screened again under the lock, so that a challenge password works once.
    fn record(
        &self,
        asked: &EnrolmentRequest,
        now: Timestamp,
        runtime: &tokio::runtime::Handle,
    ) -> Result<EnrolmentShortCircuit, Reason> {
        let written =
            self.store.write(|transaction| match asked.evaluate(transaction, now) {
                Ok(new) => {
                    let id = enrol::save_and_issue_if_approved(transaction, new, now)?;
                    anyhow::Ok(transaction.get::<ScepRequest>(id).cloned().map_or(
                        "the request is gone".into(),
                        EnrolmentShortCircuit::AlreadyRecorded,
                    ))
                }
                Err(screened) => Ok(screened),
            });
        match written {
            Ok((screened, ticket)) => runtime
                .block_on(self.store.wait_for_sync(ticket))
                .map(|()| screened)
                .or(Err(Reason::StoreUnavailable)),
            Err(error) if error.is::<crate::store::StoreUnavailable>() => {
                Err(Reason::StoreUnavailable)
            }
            Err(error) => Ok(EnrolmentShortCircuit::Refused(error.to_string().into())),
        }
    }
}
