//! `/scepsettings/` and `/scepreqs/`.

use crate::api::resource::{
    ANY_CASE, Choice, Flag, Nullable, Number, Resource, SEARCH, SecretText, Text, Time, Uri, at,
};
use crate::crypto::{Secret, random};
use crate::model::{Area, ScepRequest, ScepSettings, ScepStatus};
use crate::pki::{authority, enrol, users};

pub fn settings() -> Resource<ScepSettings> {
    let mut r = Resource::<ScepSettings>::singleton(
        "scepsettings",
        Area::Scep,
        "Enrolment by SCEP, at /scep.",
    );
    r.field("enabled", Flag, "It is served.").stored(at!(enabled));
    r.field("manual_approval", Flag, "A request with no challenge password waits in scepreqs.")
        .stored(at!(manual_approval));
    r.field("certificate_days", Number(1, users::MAX_DAYS), "How long its certificates last.")
        .stored(at!(certificate_days));
    r.save = |w, draft| {
        let id = w.transaction.put(draft.record)?;
        Ok(enrol::tidy(w.transaction, w.context.now).map(|()| id)?)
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
        Area::Scep,
        "GET POST",
        "GET PATCH DELETE",
        about,
    );
    let statuses = Choice::of(&[
        ("Approved", ScepStatus::Approved),
        ("Pending", ScepStatus::Pending),
        ("Rejected", ScepStatus::Rejected),
    ]);
    r.field("status", statuses, "Approving a device's request issues its certificate.")
        .stored(at!(status))
        .filter(ANY_CASE);
    r.field(
        "type",
        Choice::of(&[("Regular", false), ("Wildcard", true)]),
        "A wildcard lets any number of devices ask for approval.",
    )
    .stored(at!(wildcard))
    .create_only()
    .filter(ANY_CASE);
    r.field("username", Text::max(253), "Whom the certificate is for.")
        .join(|scope, one| {
            one.user
                .and_then(|id| scope.view.get(id))
                .map(|user| user.name.clone())
                .unwrap_or_default()
        })
        .set(|d, name| d.extra.username = name)
        .filter(SEARCH);
    r.field("realm", Text::max(253), "If the name alone is not enough.")
        .set(|d, realm| d.extra.realm = realm);
    r.field(
        "challenge_password",
        SecretText(Text::max(255)),
        "Of 12 characters or more; one is made up if it is not given.",
    )
    .set(|d, password| d.extra.password = password)
    .create_only();
    r.field("subject", Text::max(1024), "What the device asked for.")
        .get(|one| one.subject.clone())
        .filter(SEARCH);
    r.field("issuer", Text::max(1024), "The authority's subject.").join(|scope, one| {
        let own = one.certificate.and_then(|id| scope.view.get(scope.view.get(id)?.issuer));
        own.or(authority::current(scope.view).ok())
            .map(|own| authority::subject(own))
            .unwrap_or_default()
    });
    r.field("address", Nullable(Text::max(45)), "Where the device asked from.")
        .get(|one| one.address.map(|address| address.to_string()));
    r.field(
        "fingerprint",
        Text::max(64),
        "SHA-256 of a waiting request, to compare with the device's.",
    )
    .get(|one| {
        if one.request.is_empty() {
            String::new()
        } else {
            crate::crypto::KeyDigest::of(&one.request).to_hex()
        }
    });
    r.field("certificate", Nullable(Uri::to("usercerts")), "Once it is issued.")
        .get(|one| one.certificate);
    r.field("expires_at", Time, "A week ahead, for a new invitation.").stored(at!(expires));
    r.save = |w, draft| {
        let (mut record, change, now) = (draft.record, draft.extra, w.context.now);
        let is_renamed = |name: &str| {
            record.user.and_then(|id| w.transaction.get(id)).is_none_or(|user| user.name != name)
        };
        if !change.username.is_empty() && (is_renamed(&change.username) || !change.realm.is_empty())
        {
            record.user =
                Some(super::usercerts::find_user(w.transaction, &change.username, &change.realm)?);
        }
        if !record.id.is_new() {
            return Ok(enrol::amend(w.transaction, record, now)?);
        }
        let mut password = change.password;
        if password.expose().is_empty() {
            let made_up = random::text(24);
            password = Secret::new(made_up.as_bytes());
            w.saving().handover.shown.push(("challenge_password", made_up));
        }
        Ok(enrol::invite(w.transaction, record, &change.username, &password, now)?)
    };
    r
}
