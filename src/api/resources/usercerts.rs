//! `/usercerts/`, with `pem/` and `renew/`.

use std::sync::Arc;

use hyper::StatusCode;
use serde_json::json;

use crate::api::Api;
use crate::api::call::Call;
use crate::api::reply::{Body, Error, Reply};
use crate::api::resource::{
    ANY_CASE, Action, Choice, EXACT, Flag, Nullable, Number, Resource, SEARCH, Text, Time, at,
};
use crate::auth::Named;
use crate::model::{Area, Id, Realm, Revocation, User, UserCertificate, fold_name};
use crate::pki::{self, Request, authority, users};
use crate::store::{Invalid, Snapshot};

const DAYS: Number<u32> = Number(1, users::MAX_DAYS);
const DEFAULT_DAYS: u32 = 365;
const MAX_FORM: usize = 64 << 10;

#[derive(Default)]
pub struct Change {
    username: String,
    realm: String,
    request: String,
    days: Option<u32>,
    status: String,
    reason: Option<Revocation>,
}

pub fn declare() -> Resource<UserCertificate, Change> {
    let about = "Users' certificates. POST issues one, from username and csr.";
    let mut r = Resource::<UserCertificate, Change>::new(
        "usercerts",
        Area::Certificates,
        "GET POST",
        "GET PATCH",
        about,
    );
    r.take_forms(MAX_FORM);
    common(&mut r);
    r.field("username", Text::max(253), "Whose it is.")
        .join(|scope, one| {
            one.user
                .and_then(|id| scope.view.get(id))
                .map(|user| user.name.clone())
                .unwrap_or_default()
        })
        .set(|d, name| d.extra.username = name)
        .required()
        .create_only()
        .filter(SEARCH);
    r.field("realm", Text::max(253), "If the name alone is not enough.")
        .set(|d, realm| d.extra.realm = realm)
        .create_only();
    r.field("csr", Text::max(16_384).multiline(), "In PEM. Only its key is used.")
        .set(|d, text| d.extra.request = text)
        .required()
        .create_only();
    r.field("days", DAYS, "How long it lasts; 365 if not given.")
        .set(|d, days| d.extra.days = Some(days))
        .create_only();
    r.field("expiry", Time, "When it expires.").get(|one| one.expires);
    r.field("serial", Text::max(40), "In hexadecimal.")
        .get(|one| data_encoding::HEXUPPER.encode(&one.serial))
        .filter(ANY_CASE);
    r.field("issuer", Text::max(1024), "Its authority's name and subject.").join(|scope, one| {
        let describe = |own: &Arc<_>| format!("ca{} | {}", one.issuer, authority::subject(own));
        scope.view.get(one.issuer).map(describe).unwrap_or_default()
    });
    r.field(
        "status",
        Text::max(16),
        "Active, Expired or Revoked. Set it to revoked, or to active to release a hold.",
    )
    .join(|scope, one| match one.revoked {
        Some(_) => "Revoked".into(),
        None if one.expires <= scope.now => "Expired".into(),
        None => "Active".into(),
    })
    .set(|d, status| d.extra.status = status.to_lowercase())
    .filter(ANY_CASE);
    let reasons = Choice::of(&[
        ("Unspecified", Revocation::Unspecified),
        ("Key Compromise", Revocation::KeyCompromise),
        ("CA Compromise", Revocation::CaCompromise),
        ("Affiliation Changed", Revocation::AffiliationChanged),
        ("Superseded", Revocation::Superseded),
        ("Cessation Of Operation", Revocation::CessationOfOperation),
        ("Certificate Hold", Revocation::Hold),
    ]);
    r.field(
        "revocation_reason",
        Nullable(reasons),
        "Required to revoke it. Only a hold can be released.",
    )
    .get(|one| one.revoked.map(|revoked| revoked.0))
    .set(|d, reason| d.extra.reason = reason);
    r.save = |w, draft| {
        let (record, change, now) = (draft.record, draft.extra, w.context.now);
        if record.id.is_new() {
            let request = Request::read(change.request.as_bytes())
                .map_err(|fault| Invalid::field("csr", fault))?;
            let user = find_user(w.transaction, &change.username, &change.realm)?;
            return Ok(users::issue(
                w.transaction,
                user,
                &request,
                &record.name,
                change.days.unwrap_or(DEFAULT_DAYS),
                now,
            )?);
        }
        match (change.status.as_str(), change.reason) {
            ("revoked", None) => {
                Err(Invalid::field("revocation_reason", "This is required to revoke it."))
            }
            ("revoked", reason) => users::set_revocation(w.transaction, record, reason, now),
            ("active", _) => users::set_revocation(w.transaction, record, None, now),
            ("", None) => w.transaction.put(record),
            ("expired", None) if record.expires <= now => w.transaction.put(record),
            _ => Err(Invalid::field("status", "This must be revoked or active.")),
        }
    };
    r
}

pub fn as_pem() -> Resource<UserCertificate, Change> {
    let mut r = Resource::new(
        "usercerts/pem",
        Area::Certificates,
        "GET",
        "GET",
        "Users' certificates, in PEM.",
    );
    common(&mut r);
    r
}

fn common(r: &mut Resource<UserCertificate, Change>) {
    r.field("cert_id", Text::max(300), "Unique. One is made up if it is not given.")
        .stored(at!(name))
        .create_only()
        .filter(EXACT);
    r.field("subject", Text::max(300), "Its user's name.")
        .get(|one| one.subject.clone())
        .filter(SEARCH);
    r.field("certificate", Text::max(16_384), "In PEM.").get(|one| pki::to_pem(&one.der));
}

pub fn find_user(view: &Snapshot, name: &str, realm: &str) -> Result<Id<User>, Invalid> {
    let account = match realm {
        "" => Named::anywhere(view, name).account,
        realm => view
            .table::<Realm>()
            .find(&fold_name(realm))
            .and_then(|realm| Named::within(view, realm.id, name).ok()?.account),
    };
    account
        .map(|account| account.user.id)
        .ok_or_else(|| Invalid::field("username", "There is no such user."))
}

#[derive(Default)]
pub struct Renewal {
    name: String,
    days: u32,
    revokes: bool,
}

pub fn renew() -> Action<Renewal> {
    let about = "Issues another certificate to the same user.";
    let mut action = Action::new(
        "usercerts/renew",
        Area::Certificates,
        about,
        &[(200, "Its cert_id, and itself in PEM.")],
        |api, call, renewal| Box::pin(issue_again(api, call, renewal)),
    );
    action.spec.upload_limit = Some(MAX_FORM);
    let f = &mut action.fields;
    f.field("cert_id", Text::max(300), "The old one.").stored(at!(name)).required();
    f.file("csr", "With the subject of the old one, or of its request.");
    f.field("expiry", DAYS, "In days.").set(|d, days| d.record.days = days).required();
    f.field("revoke_old", Flag, "As superseded.").stored(at!(revokes));
    action
}

async fn issue_again(api: Arc<Api>, call: Call, renewal: Renewal) -> Result<Reply, Error> {
    let request =
        Request::read(&call.file("csr")?).map_err(|fault| Invalid::field("csr", fault))?;
    api.change(move |transaction| {
        let old =
            transaction.table::<UserCertificate>().iter().find(|one| one.name == renewal.name);
        let old = UserCertificate::clone(
            old.ok_or_else(|| Invalid::field("cert_id", "There is no such certificate."))?,
        );
        let id = users::renew(transaction, &old, &request, renewal.days, call.now)
            .map_err(Invalid::from)?;
        if renewal.revokes {
            users::set_revocation(transaction, old, Some(Revocation::Superseded), call.now)?;
        }
        let new = transaction.get(id).ok_or(Error::Internal)?;
        let body = json!({ "cert_id": new.name, "certificate": pki::to_pem(&new.der) });
        Ok(Reply::changed(
            StatusCode::OK,
            Body::Object(body),
            format!("{} as {}", renewal.name, new.name),
        ))
    })
    .await
}
