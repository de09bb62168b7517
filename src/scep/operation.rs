//! PKIOperation: a request for a certificate, or a poll for its answer.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use hyper::StatusCode;
use hyper::body::Bytes;

use super::Scep;
use crate::audit::{Event, Outcome, Protocol};
use crate::model::{Reason, ScepRequest, ScepStatus, Timestamp};
use crate::net::https::{Response, response};
use crate::pki::Request;
use crate::pki::enrol::{self, Asked, Screened};
use crate::wire::scep::{Answer, Kind, Message};

impl Scep {
    pub(super) async fn operate(self: &Arc<Self>, bytes: Bytes, peer: IpAddr) -> Response {
        let (turn, this, runtime) = (
            self.working.clone().acquire_owned().await,
            self.clone(),
            tokio::runtime::Handle::current(),
        );
        let answered = match self.failures.is_shut_out(peer, Instant::now()) {
            true => Err(Reason::Throttled),
            false => tokio::task::spawn_blocking(move || {
                // The work goes on, and is counted, even if the request is dropped.
                let (_turn, answered) = (turn, this.answer(&bytes, peer, &runtime));
                if answered == Err(Reason::Malformed) {
                    this.failures.attempt(peer, false, Instant::now());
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
        let event = Event::new(Timestamp::now(), Protocol::Scep, Outcome::Reject, reason);
        self.audit.record_summed(&Event { address: Some(peer), ..event });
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
        let (registrar, mut message) =
            enrol::registrar(&view).zip(Message::read(bytes)).ok_or(Reason::Malformed)?;
        let content = message.open(registrar.key.expose());
        let request = match message.kind {
            Kind::Request => content
                .and_then(|der| Request::from_der(&der).ok())
                .map(Some)
                .ok_or(Screened::Forged),
            Kind::Poll => Ok(None),
            Kind::Other => Err("that kind of message is not served".into()),
        };
        let (transaction, signer) = (message.transaction.clone(), &message.signer);
        let asked = request.map(|request| Asked {
            transaction,
            signer: signer.certificate.clone(),
            signer_key: signer.key.clone(),
            request,
            address,
        });
        // Screened first, so that a stranger never takes the writer's lock.
        let (screened, is_new) =
            match asked.and_then(|asked| asked.screen(&view, now).map(|_| asked)) {
                Ok(asked) => (self.record(&asked, now, runtime)?, true),
                Err(screened) => (screened, false),
            };

        let view = self.store.snapshot();
        let record = if let Screened::Known(record) = &screened { Some(&**record) } else { None };
        let issued = record
            .and_then(|record| view.get(record.certificate?))
            .filter(|issued| issued.revoked.is_none());
        let (answer, outcome, reason) = match (&screened, issued) {
            (_, Some(issued)) => (
                Answer::Certificate(&issued.der),
                if is_new { Outcome::Change } else { Outcome::Read },
                Reason::Enrolled,
            ),
            (Screened::Known(record), _) if record.status == ScepStatus::Pending => {
                (Answer::Pending, Outcome::Challenge, Reason::EnrolmentPending)
            }
            (Screened::Forged, _) => (Answer::BadMessageCheck, Outcome::Reject, Reason::Malformed),
            _ => (Answer::BadRequest, Outcome::Reject, Reason::EnrolmentRefused),
        };
        if outcome == Outcome::Reject || is_new && outcome == Outcome::Challenge {
            self.failures.attempt(address, false, Instant::now());
        }
        let username =
            record.and_then(|record| view.get(record.user?)).map_or("", |user| &user.name);
        let detail = match &screened {
            Screened::Known(_) if outcome == Outcome::Reject => {
                "it was rejected, or its certificate is revoked"
            }
            Screened::Known(record) => &record.subject,
            Screened::Refused(why) => why,
            Screened::Forged => "",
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
            self.audit.record_summed(&event)
        }
        message.answer(&answer, &registrar.der, registrar.key.expose()).ok_or(Reason::Malformed)
    }

    /// Screened again under the lock, so that a challenge password works once.
    fn record(
        &self,
        asked: &Asked,
        now: Timestamp,
        runtime: &tokio::runtime::Handle,
    ) -> Result<Screened, Reason> {
        let written = self.store.write(|transaction| match asked.screen(transaction, now) {
            Ok(new) => {
                let id = enrol::save(transaction, new, now)?;
                anyhow::Ok(
                    transaction
                        .get::<ScepRequest>(id)
                        .cloned()
                        .map_or("the request is gone".into(), Screened::Known),
                )
            }
            Err(screened) => Ok(screened),
        });
        match written {
            Ok((screened, ticket)) => runtime
                .block_on(self.store.synced(ticket))
                .map(|()| screened)
                .or(Err(Reason::StoreUnavailable)),
            Err(error) if error.is::<crate::store::Unavailable>() => Err(Reason::StoreUnavailable),
            Err(error) => Ok(Screened::Refused(error.to_string().into())),
        }
    }
}
