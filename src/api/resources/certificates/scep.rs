//! `/scepsettings/` and `/scepreqs/`.

use crate::api::resource::{
    BoolField, ChoiceField, EXACT_ANY_CASE, Nullable, NumberField, Resource, SEARCH, SecretField,
    TextRules, TimestampField, UriReference, at,
};
use crate::crypto::{Secret, random};
use crate::model::{PermissionArea, ScepRequest, ScepSettings, ScepStatus};
use crate::pki::{authority, enrol, users};

pub fn settings() -> Resource<ScepSettings> {
    let mut r = Resource::<ScepSettings>::singleton(
        "scepsettings",
        PermissionArea::Scep,
        "Enrolment by SCEP, at /scep.",
    );
    r.field("enabled", BoolField, "It is served.").stored_at(at!(enabled));
    r.field(
        "manual_approval",
        BoolField,
        "A request with no challenge password waits in scepreqs.",
    )
    .stored_at(at!(manual_approval));
    r.field(
        "certificate_days",
        NumberField(1, users::MAX_VALIDITY_DAYS),
        "How long its certificates last.",
    )
    .stored_at(at!(certificate_days));
    r.save = |w, draft| {
        let id = w.transaction.put(draft.record)?;
        Ok(enrol::run_maintenance(w.transaction, w.context.now).map(|()| id)?)
    };
    r
}

#[derive(Default)]
pub struct Change {
    username: String,
    realm: String,
    password: Secret,
}

pub fn requests(path: &'static str) -> Resource<ScepRequest, Change> {
    let about = "Devices' requests, and invitations. POST makes one of those, and shows its challenge_password once.";
    let mut r = Resource::<ScepRequest, Change>::new(
        path,
        PermissionArea::Scep,
        "GET POST",
        "GET PATCH DELETE",
        about,
    );
    let statuses = ChoiceField::new(&[
        ("Approved", ScepStatus::Approved),
        ("Pending", ScepStatus::Pending),
        ("Rejected", ScepStatus::Rejected),
    ]);
    r.field("status", statuses, "Approving a device's request issues its certificate.")
        .stored_at(at!(status))
        .filterable(EXACT_ANY_CASE);
    r.field(
        "type",
        ChoiceField::new(&[("Regular", false), ("Wildcard", true)]),
        "A wildcard lets any number of devices ask for approval.",
    )
    .stored_at(at!(wildcard))
    .create_only()
    .filterable(EXACT_ANY_CASE);
    r.field("username", TextRules::with_max_chars(253), "Whom the certificate is for.")
        .getter_with_context(|scope, one| {
            one.user
                .and_then(|id| scope.view.get(id))
                .map(|user| user.name.clone())
                .unwrap_or_default()
        })
        .setter(|d, name| d.extra.username = name)
        .filterable(SEARCH);
    r.field("realm", TextRules::with_max_chars(253), "If the name alone is not enough.")
        .setter(|d, realm| d.extra.realm = realm);
    r.field(
        "challenge_password",
        SecretField(TextRules::with_max_chars(255)),
        "Of 12 characters or more; one is made up if it is not given.",
    )
    .setter(|d, password| d.extra.password = password)
    .create_only();
    r.field("subject", TextRules::with_max_chars(1024), "What the device asked for.")
        .getter(|one| one.subject.clone())
        .filterable(SEARCH);
    r.field("issuer", TextRules::with_max_chars(1024), "The authority's subject.")
        .getter_with_context(|scope, one| {
            let own = one.certificate.and_then(|id| scope.view.get(scope.view.get(id)?.issuer));
            own.or(authority::current_ca(scope.view).ok())
                .map(|own| authority::subject(own))
                .unwrap_or_default()
        });
    r.field("address", Nullable(TextRules::with_max_chars(45)), "Where the device asked from.")
        .getter(|one| one.address.map(|address| address.to_string()));
    r.field(
        "fingerprint",
        TextRules::with_max_chars(64),
        "SHA-256 of a waiting request, to compare with the device's.",
    )
    .getter(|one| {
        if one.csr.is_empty() {
            String::new()
        } else {
            crate::crypto::KeyDigest::from_key(&one.csr).to_hex()
        }
    });
    r.field("certificate", Nullable(UriReference::to("usercerts")), "Once it is issued.")
        .getter(|one| one.certificate);
    r.field("expires_at", TimestampField, "A week ahead, for a new invitation.")
        .stored_at(at!(expires));
    r.save = |w, draft| {
        let (mut record, change, now) = (draft.record, draft.extra, w.context.now);
        let is_renamed = |name: &str| {
            record.user.and_then(|id| w.transaction.get(id)).is_none_or(|user| user.name != name)
        };
        if !change.username.is_empty() && (is_renamed(&change.username) || !change.realm.is_empty())
        {
            record.user = Some(crate::api::resources::certificates::usercerts::find_user(
                w.transaction,
                &change.username,
                &change.realm,
            )?);
        }
        if !record.id.is_new() {
            return Ok(enrol::update_request(w.transaction, record, now)?);
        }
        let mut password = change.password;
        if password.expose().is_empty() {
            let made_up = random::alphanumeric(24);
            password = Secret::new(made_up.as_bytes());
            w.change_writer().side_effects.one_time_fields.push(("challenge_password", made_up));
        }
        Ok(enrol::create_invitation(w.transaction, record, &change.username, &password, now)?)
    };
    r
}
