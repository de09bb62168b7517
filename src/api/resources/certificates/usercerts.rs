//! `/usercerts/`, with `pem/` and `renew/`.

use std::sync::Arc;

use hyper::StatusCode;
use serde_json::json;

use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{
    ActionEndpoint, BoolField, ChoiceField, EXACT, EXACT_ANY_CASE, Nullable, NumberField, Resource,
    SEARCH, TextRules, TimestampField, at,
};
use crate::auth::ResolvedUser;
use crate::http::HttpError;
use crate::model::{
    Id, PermissionArea, Realm, RevocationReason, User, UserCertificate, normalize_username,
};
use crate::pki::{self, CertificateSigningRequest, authority, users};
use crate::store::{Snapshot, ValidationError};

const DAYS: NumberField<u32> = NumberField(1, users::MAX_VALIDITY_DAYS);
const DEFAULT_DAYS: u32 = 365;
const MAX_FORM: usize = 64 << 10;

#[derive(Default)]
pub struct Change {
    username: String,
    realm: String,
    request: String,
    days: Option<u32>,
    status: String,
    reason: Option<RevocationReason>,
}

pub fn declare() -> Resource<UserCertificate, Change> {
    let about = "Users' certificates. POST issues one, from username and csr.";
    let mut r = Resource::<UserCertificate, Change>::new(
        "usercerts",
        PermissionArea::Certificates,
        "GET POST",
        "GET PATCH",
        about,
    );
    r.accept_multipart(MAX_FORM);
    common(&mut r);
    r.field("username", TextRules::with_max_chars(253), "Whose it is.")
        .getter_with_context(|scope, one| {
            one.user
                .and_then(|id| scope.view.get(id))
                .map(|user| user.name.clone())
                .unwrap_or_default()
        })
        .setter(|d, name| d.extra.username = name)
        .required()
        .create_only()
        .filterable(SEARCH);
    r.field("realm", TextRules::with_max_chars(253), "If the name alone is not enough.")
        .setter(|d, realm| d.extra.realm = realm)
        .create_only();
    r.field("csr", TextRules::with_max_chars(16_384).multiline(), "In PEM. Only its key is used.")
        .setter(|d, text| d.extra.request = text)
        .required()
        .create_only();
    r.field("days", DAYS, "How long it lasts; 365 if not given.")
        .setter(|d, days| d.extra.days = Some(days))
        .create_only();
    r.field("expiry", TimestampField, "When it expires.").getter(|one| one.expires);
    r.field("serial", TextRules::with_max_chars(40), "In hexadecimal.")
        .getter(|one| data_encoding::HEXUPPER.encode(&one.serial))
        .filterable(EXACT_ANY_CASE);
    r.field("issuer", TextRules::with_max_chars(1024), "Its authority's name and subject.")
        .getter_with_context(|scope, one| {
            let describe = |own: &Arc<_>| format!("ca{} | {}", one.issuer, authority::subject(own));
            scope.view.get(one.issuer).map(describe).unwrap_or_default()
        });
    r.field(
        "status",
        TextRules::with_max_chars(16),
        "Active, Expired or Revoked. Set it to revoked, or to active to release a hold.",
    )
    .getter_with_context(|scope, one| match one.revoked {
        Some(_) => "Revoked".into(),
        None if one.expires <= scope.now => "Expired".into(),
        None => "Active".into(),
    })
    .setter(|d, status| d.extra.status = status.to_lowercase())
    .filterable(EXACT_ANY_CASE);
    let reasons = ChoiceField::new(&[
        ("Unspecified", RevocationReason::Unspecified),
        ("Key Compromise", RevocationReason::KeyCompromise),
        ("CA Compromise", RevocationReason::CaCompromise),
        ("Affiliation Changed", RevocationReason::AffiliationChanged),
        ("Superseded", RevocationReason::Superseded),
        ("Cessation Of Operation", RevocationReason::CessationOfOperation),
        ("Certificate Hold", RevocationReason::Hold),
    ]);
    r.field(
        "revocation_reason",
        Nullable(reasons),
        "Required to revoke it. Only a hold can be released.",
    )
    .getter(|one| one.revoked.map(|revoked| revoked.0))
    .setter(|d, reason| d.extra.reason = reason);
    r.save = |w, draft| {
        let (record, change, now) = (draft.record, draft.extra, w.context.now);
        if record.id.is_new() {
            let request = CertificateSigningRequest::parse(change.request.as_bytes())
                .map_err(|fault| ValidationError::for_field("csr", fault))?;
            let user = find_user(w.transaction, &change.username, &change.realm)?;
            return Ok(users::issue_certificate(
                w.transaction,
                user,
                &request,
                &record.name,
                change.days.unwrap_or(DEFAULT_DAYS),
                now,
            )?);
        }
        match (change.status.as_str(), change.reason) {
            ("revoked", None) => Err(ValidationError::for_field(
                "revocation_reason",
                "This is required to revoke it.",
            )),
            ("revoked", reason) => users::set_revocation(w.transaction, record, reason, now),
            ("active", _) => users::set_revocation(w.transaction, record, None, now),
            ("", None) => w.transaction.put(record),
            ("expired", None) if record.expires <= now => w.transaction.put(record),
            _ => Err(ValidationError::for_field("status", "This must be revoked or active.")),
        }
    };
    r
}

pub fn as_pem() -> Resource<UserCertificate, Change> {
    let mut r = Resource::new(
        "usercerts/pem",
        PermissionArea::Certificates,
        "GET",
        "GET",
        "Users' certificates, in PEM.",
    );
    common(&mut r);
    r
}

fn common(r: &mut Resource<UserCertificate, Change>) {
    r.field(
        "cert_id",
        TextRules::with_max_chars(300),
        "Unique. One is made up if it is not given.",
    )
    .stored_at(at!(name))
    .create_only()
    .filterable(EXACT);
    r.field("subject", TextRules::with_max_chars(300), "Its user's name.")
        .getter(|one| one.subject.clone())
        .filterable(SEARCH);
    r.field("certificate", TextRules::with_max_chars(16_384), "In PEM.")
        .getter(|one| pki::to_pem(&one.der));
}

pub fn find_user(view: &Snapshot, name: &str, realm: &str) -> Result<Id<User>, ValidationError> {
    let account = match realm {
        "" => ResolvedUser::in_any_realm(view, name).account,
        realm => view
            .table::<Realm>()
            .find_by_key(&normalize_username(realm))
            .and_then(|realm| ResolvedUser::in_realm(view, realm.id, name).ok()?.account),
    };
    account
        .map(|account| account.user.id)
        .ok_or_else(|| ValidationError::for_field("username", "There is no such user."))
}

#[derive(Default)]
pub struct Renewal {
    name: String,
    days: u32,
    revokes: bool,
}

pub fn renew() -> ActionEndpoint<Renewal> {
    let about = "Issues another certificate to the same user.";
    let mut action = ActionEndpoint::new(
        "usercerts/renew",
        PermissionArea::Certificates,
        about,
        &[(200, "Its cert_id, and itself in PEM.")],
        |api, call, renewal| Box::pin(issue_again(api, call, renewal)),
    );
    action.spec.upload_limit = Some(MAX_FORM);
    let f = &mut action.fields;
    f.field("cert_id", TextRules::with_max_chars(300), "The old one.")
        .stored_at(at!(name))
        .required();
    f.file_field("csr", "With the subject of the old one, or of its request.");
    f.field("expiry", DAYS, "In days.").setter(|d, days| d.record.days = days).required();
    f.field("revoke_old", BoolField, "As superseded.").stored_at(at!(revokes));
    action
}

async fn issue_again(
    api: Arc<ApiContext>,
    call: ApiCall,
    renewal: Renewal,
) -> Result<ApiReply, HttpError> {
    let request = CertificateSigningRequest::parse(&call.file("csr")?)
        .map_err(|fault| ValidationError::for_field("csr", fault))?;
    api.write_synced(move |transaction| {
        let old =
            transaction.table::<UserCertificate>().iter().find(|one| one.name == renewal.name);
        let old = UserCertificate::clone(old.ok_or_else(|| {
            ValidationError::for_field("cert_id", "There is no such certificate.")
        })?);
        let id = users::renew_certificate(transaction, &old, &request, renewal.days, call.now)
            .map_err(ValidationError::from)?;
        if renewal.revokes {
            users::set_revocation(transaction, old, Some(RevocationReason::Superseded), call.now)?;
        }
        let new = transaction.get(id).ok_or_else(HttpError::internal)?;
        let body = json!({ "cert_id": new.name, "certificate": pki::to_pem(&new.der) });
        Ok(ApiReply::for_change(
            StatusCode::OK,
            ApiReplyBody::Object(body),
            format!("{} as {}", renewal.name, new.name),
        ))
    })
    .await
}
