//! `/usercerts/`, with `pem/` and `renew/`: issues, lists, revokes and renews the certificates that
//! users log in with by EAP-TLS.

use std::sync::Arc;

use hyper::StatusCode;
use serde_json::json;

use super::holder::{REALM_HELP, find_holder, holder_name};
use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{
    ActionEndpoint, BoolField, ChoiceField, Draft, EXACT, EXACT_ANY_CASE, Nullable, NumberField,
    Resource, SEARCH, TextRules, TimestampField, at,
};
use crate::http::HttpError;
use crate::model::{Id, PermissionArea, RevocationReason, Timestamp, UserCertificate};
use crate::pki::user_certificates::{
    MAX_VALIDITY_DAYS, issue_certificate, renew_certificate, set_revocation,
};
use crate::pki::{self, CertificateSigningRequest, ca};
use crate::store::{Snapshot, Transaction, ValidationError};

const VALIDITY_DAYS: NumberField<u32> = NumberField(1, MAX_VALIDITY_DAYS);
const DEFAULT_VALIDITY_DAYS: u32 = 365;
const MAX_UPLOAD_BYTES: usize = 64 * 1024;

const REVOCATION_REASONS: ChoiceField<RevocationReason> = ChoiceField::new(&[
    ("Unspecified", RevocationReason::Unspecified),
    ("Key Compromise", RevocationReason::KeyCompromise),
    ("CA Compromise", RevocationReason::CaCompromise),
    ("Affiliation Changed", RevocationReason::AffiliationChanged),
    ("Superseded", RevocationReason::Superseded),
    ("Cessation Of Operation", RevocationReason::CessationOfOperation),
    ("Certificate Hold", RevocationReason::Hold),
]);

/// The fields of a certificate that are not stored as they are given. The first four are for
/// issuing a certificate, and the last two for changing its status.
#[derive(Default)]
pub struct UserCertificateInput {
    username: String,
    realm: String,
    csr: String,
    days: Option<u32>,
    /// The requested status in lower case, or empty text if the body has none.
    status: String,
    revocation_reason: Option<RevocationReason>,
}

pub fn declare() -> Resource<UserCertificate, UserCertificateInput> {
    let mut resource = Resource::<UserCertificate, UserCertificateInput>::new(
        "usercerts",
        PermissionArea::Certificates,
        "GET POST",
        "GET PATCH",
        "The certificates that Postern has issued to users. POST issues one, from username \
        and csr.",
    );
    resource.accept_multipart(MAX_UPLOAD_BYTES);
    add_common_fields(&mut resource);
    resource
        .field("username", TextRules::with_max_chars(253), "The user that the certificate is for.")
        .getter_with_context(|context, certificate| holder_name(context.view, certificate.user))
        .setter(|draft, username| draft.extra.username = username)
        .required()
        .create_only()
        .filterable(SEARCH);
    resource
        .field("realm", TextRules::with_max_chars(253), REALM_HELP)
        .setter(|draft, realm| draft.extra.realm = realm)
        .create_only();
    resource
        .field(
            "csr",
            TextRules::with_max_chars(16_384).multiline(),
            "A certificate signing request, in PEM format. Only its public key goes into the \
            certificate.",
        )
        .setter(|draft, csr| draft.extra.csr = csr)
        .required()
        .create_only();
    resource
        .field("days", VALIDITY_DAYS, "How many days the certificate lasts. The default is 365.")
        .setter(|draft, days| draft.extra.days = Some(days))
        .create_only();
    resource
        .field("expiry", TimestampField, "When the certificate expires.")
        .getter(|certificate| certificate.expires);
    resource
        .field("serial", TextRules::with_max_chars(40), "The serial number, in hexadecimal.")
        .getter(|certificate| data_encoding::HEXUPPER.encode(&certificate.serial))
        .filterable(EXACT_ANY_CASE);
    resource
        .field(
            "issuer",
            TextRules::with_max_chars(1024),
            "The name and subject of the CA that signed the certificate.",
        )
        .getter_with_context(|context, certificate| describe_issuer(context.view, certificate));
    resource
        .field(
            "status",
            TextRules::with_max_chars(16),
            "This is Active, Expired or Revoked. Set it to revoked to revoke the certificate, or \
            to active to release a hold.",
        )
        .getter_with_context(|context, certificate| status_name(certificate, context.now).into())
        .setter(|draft, status| draft.extra.status = status.to_lowercase())
        .filterable(EXACT_ANY_CASE);
    resource
        .field(
            "revocation_reason",
            Nullable(REVOCATION_REASONS),
            "A reason is required to revoke a certificate. Only Certificate Hold can be undone.",
        )
        .getter(|certificate| certificate.revoked.map(|revocation| revocation.reason))
        .setter(|draft, reason| draft.extra.revocation_reason = reason);
    resource.save = |writer, draft| {
        if draft.record.id.is_new() {
            issue(writer.transaction, draft, writer.context.now)
        } else {
            change_status(writer.transaction, draft, writer.context.now)
        }
    };
    resource
}

/// Declares `pem/`, a read-only list of the same certificates with fewer fields.
pub fn as_pem() -> Resource<UserCertificate, UserCertificateInput> {
    let mut resource = Resource::new(
        "usercerts/pem",
        PermissionArea::Certificates,
        "GET",
        "GET",
        "Users' certificates, in PEM format.",
    );
    add_common_fields(&mut resource);
    resource
}

fn add_common_fields(resource: &mut Resource<UserCertificate, UserCertificateInput>) {
    resource
        .field(
            "cert_id",
            TextRules::with_max_chars(300),
            "A unique name for the certificate. If this is left out, Postern generates one.",
        )
        .stored_at(at!(name))
        .create_only()
        .filterable(EXACT);
    resource
        .field(
            "subject",
            TextRules::with_max_chars(300),
            "The certificate's subject, which holds the user's name.",
        )
        .getter(|certificate| certificate.subject.clone())
        .filterable(SEARCH);
    resource
        .field("certificate", TextRules::with_max_chars(16_384), "The certificate, in PEM format.")
        .getter(|certificate| pki::to_pem(&certificate.der));
}

fn describe_issuer(view: &Snapshot, certificate: &UserCertificate) -> String {
    match view.get(certificate.issuer) {
        Some(issuer) => format!("ca{} | {}", certificate.issuer, ca::subject(issuer)),
        None => String::new(),
    }
}

fn status_name(certificate: &UserCertificate, now: Timestamp) -> &'static str {
    if certificate.revoked.is_some() {
        "Revoked"
    } else if certificate.expires <= now {
        "Expired"
    } else {
        "Active"
    }
}

fn parse_csr(file: &[u8]) -> Result<CertificateSigningRequest, ValidationError> {
    CertificateSigningRequest::parse(file)
        .map_err(|error| ValidationError::for_field("csr", error.to_string()))
}

fn issue(
    transaction: &mut Transaction,
    draft: Draft<UserCertificate, UserCertificateInput>,
    now: Timestamp,
) -> Result<Id<UserCertificate>, ValidationError> {
    let input = draft.extra;
    let csr = parse_csr(input.csr.as_bytes())?;
    let user = find_holder(transaction, &input.username, &input.realm)?;
    let days = input.days.unwrap_or(DEFAULT_VALIDITY_DAYS);
    Ok(issue_certificate(transaction, user, &csr, &draft.record.name, days, now)?)
}

/// Revokes a certificate or releases its hold, if the body asks for either.
fn change_status(
    transaction: &mut Transaction,
    draft: Draft<UserCertificate, UserCertificateInput>,
    now: Timestamp,
) -> Result<Id<UserCertificate>, ValidationError> {
    let certificate = draft.record;
    match (draft.extra.status.as_str(), draft.extra.revocation_reason) {
        ("revoked", Some(reason)) => set_revocation(transaction, certificate, Some(reason), now),
        ("revoked", None) => {
            Err(ValidationError::for_field("revocation_reason", "This is required to revoke it."))
        }
        ("active", _) => set_revocation(transaction, certificate, None, now),
        ("", None) => transaction.put(certificate),
        // A caller may send back the status that they read.
        ("expired", None) if certificate.expires <= now => transaction.put(certificate),
        _ => Err(ValidationError::for_field("status", "This must be revoked or active.")),
    }
}

/// The body of a call on `renew/`, apart from the uploaded signing request.
#[derive(Default)]
pub struct RenewalInput {
    cert_id: String,
    days: u32,
    revoke_old: bool,
}

pub fn renew() -> ActionEndpoint<RenewalInput> {
    let mut action = ActionEndpoint::new(
        "usercerts/renew",
        PermissionArea::Certificates,
        "Issues a new certificate to the holder of an existing one.",
        &[(200, "The reply holds the new cert_id, and the certificate in PEM format.")],
        |api, call, input| Box::pin(handle_renewal(api, call, input)),
    );
    action.spec.upload_limit = Some(MAX_UPLOAD_BYTES);
    let fields = &mut action.fields;
    fields
        .field("cert_id", TextRules::with_max_chars(300), "The name of the certificate to renew.")
        .stored_at(at!(cert_id))
        .required();
    fields.file_field(
        "csr",
        "A certificate signing request. Its subject must be that of the old certificate, or \
        of the old certificate's request.",
    );
    fields
        .field("expiry", VALIDITY_DAYS, "How many days the new certificate lasts.")
        .setter(|draft, days| draft.record.days = days)
        .required();
    fields
        .field("revoke_old", BoolField, "Revoke the old certificate, with the reason Superseded.")
        .stored_at(at!(revoke_old));
    action
}

async fn handle_renewal(
    api: Arc<ApiContext>,
    call: ApiCall,
    input: RenewalInput,
) -> Result<ApiReply, HttpError> {
    let csr = parse_csr(&call.file("csr")?)?;
    api.write_synced(move |transaction| {
        let old = find_by_cert_id(transaction, &input.cert_id)?;
        let new_id = renew_certificate(transaction, &old, &csr, input.days, call.now)
            .map_err(ValidationError::from)?;
        if input.revoke_old {
            set_revocation(transaction, old, Some(RevocationReason::Superseded), call.now)?;
        }
        let new = transaction.get(new_id).ok_or_else(HttpError::internal)?;
        let body = json!({ "cert_id": new.name, "certificate": pki::to_pem(&new.der) });
        let detail = format!("{} as {}", input.cert_id, new.name);
        Ok(ApiReply::for_change(StatusCode::OK, ApiReplyBody::Object(body), detail))
    })
    .await
}

fn find_by_cert_id(view: &Snapshot, cert_id: &str) -> Result<UserCertificate, ValidationError> {
    match view.table::<UserCertificate>().iter().find(|certificate| certificate.name == cert_id) {
        Some(certificate) => Ok(UserCertificate::clone(certificate)),
        None => Err(ValidationError::for_field("cert_id", "There is no such certificate.")),
    }
}
