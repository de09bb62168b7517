//! `/scepsettings/` and `/scepreqs/`: how devices enrol for certificates by SCEP (RFC 8894).
//!
//! `/scepreqs/` holds both the invitations that administrators make and the requests that devices
//! send. [`enrol`] has the rules for them.

use super::holder::{REALM_HELP, find_holder, holder_name};
use crate::api::resource::{
    BoolField, ChoiceField, Draft, EXACT_ANY_CASE, Nullable, NumberField, Resource, SEARCH,
    SecretField, TextRules, TimestampField, UriReference, at,
};
use crate::crypto::{KeyDigest, Secret};
use crate::model::{Id, PermissionArea, ScepRequest, ScepSettings, ScepStatus};
use crate::pki::user_certificates::MAX_VALIDITY_DAYS;
use crate::pki::{ca, enrol};
use crate::provision::users::ChangeWriter;
use crate::store::{Snapshot, ValidationError};

const REQUEST_STATUSES: ChoiceField<ScepStatus> = ChoiceField::new(&[
    ("Approved", ScepStatus::Approved),
    ("Pending", ScepStatus::Pending),
    ("Rejected", ScepStatus::Rejected),
]);

pub fn settings() -> Resource<ScepSettings> {
    let mut resource = Resource::<ScepSettings>::singleton(
        "scepsettings",
        PermissionArea::Scep,
        "Settings for certificate enrolment by SCEP, which is served at /scep.",
    );
    resource.field("enabled", BoolField, "Let devices enrol by SCEP.").stored_at(at!(enabled));
    resource
        .field(
            "manual_approval",
            BoolField,
            "Accept requests that have no challenge password. They wait in scepreqs until an \
            administrator approves them.",
        )
        .stored_at(at!(manual_approval));
    resource
        .field(
            "certificate_days",
            NumberField(1, MAX_VALIDITY_DAYS),
            "How long a certificate that is issued by SCEP lasts.",
        )
        .stored_at(at!(certificate_days));
    resource.save = |writer, draft| {
        let id = writer.transaction.put(draft.record)?;
        // Once SCEP is turned on, it needs a certificate for devices to encrypt to.
        enrol::run_maintenance(writer.transaction, writer.context.now)?;
        Ok(id)
    };
    resource
}

/// The fields of a request or an invitation that are not stored as they are given.
#[derive(Default)]
pub struct ScepRequestInput {
    username: String,
    realm: String,
    challenge_password: Secret,
}

pub fn requests(path: &'static str) -> Resource<ScepRequest, ScepRequestInput> {
    let mut resource = Resource::<ScepRequest, ScepRequestInput>::new(
        path,
        PermissionArea::Scep,
        "GET POST",
        "GET PATCH DELETE",
        "Enrolment requests from devices, and invitations to enrol. POST makes an invitation, \
        and shows a generated challenge_password only once.",
    );
    resource
        .field("status", REQUEST_STATUSES, "Approve a device's request to issue its certificate.")
        .stored_at(at!(status))
        .filterable(EXACT_ANY_CASE);
    resource
        .field(
            "type",
            ChoiceField::new(&[("Regular", false), ("Wildcard", true)]),
            "A regular invitation enrols one device. Any number of devices may use a wildcard \
            invitation, and each then waits for approval.",
        )
        .stored_at(at!(wildcard))
        .create_only()
        .filterable(EXACT_ANY_CASE);
    resource
        .field("username", TextRules::with_max_chars(253), "The user that the certificate is for.")
        .getter_with_context(|context, request| holder_name(context.view, request.user))
        .setter(|draft, username| draft.extra.username = username)
        .filterable(SEARCH);
    resource
        .field("realm", TextRules::with_max_chars(253), REALM_HELP)
        .setter(|draft, realm| draft.extra.realm = realm);
    resource
        .field(
            "challenge_password",
            SecretField(TextRules::with_max_chars(255)),
            "The password that the device must send, of at least 12 characters. If this is left \
            out, Postern generates one.",
        )
        .setter(|draft, password| draft.extra.challenge_password = password)
        .create_only();
    resource
        .field("subject", TextRules::with_max_chars(1024), "The subject that the device asked for.")
        .getter(|request| request.subject.clone())
        .filterable(SEARCH);
    resource
        .field(
            "issuer",
            TextRules::with_max_chars(1024),
            "The subject of the CA that signs the certificate.",
        )
        .getter_with_context(|context, request| issuer_subject(context.view, request));
    resource
        .field(
            "address",
            Nullable(TextRules::with_max_chars(45)),
            "The IP address that the device's request came from.",
        )
        .getter(|request| request.address.map(|address| address.to_string()));
    resource
        .field(
            "fingerprint",
            TextRules::with_max_chars(64),
            "The SHA-256 digest of a pending request. Compare it with the one that the device \
            shows before you approve the request.",
        )
        .getter(csr_fingerprint);
    resource
        .field(
            "certificate",
            Nullable(UriReference::to("usercerts")),
            "The certificate, once it has been issued.",
        )
        .getter(|request| request.certificate);
    resource
        .field(
            "expires_at",
            TimestampField,
            "When the invitation or request expires. By default, an invitation lasts a week.",
        )
        .stored_at(at!(expires));
    resource.save = |writer, draft| save_request(&mut writer.change_writer(), draft);
    resource
}

/// Returns the subject of the CA that issued the request's certificate, or of the one that would.
fn issuer_subject(view: &Snapshot, request: &ScepRequest) -> String {
    let certificate = request.certificate.and_then(|id| view.get(id));
    let issuer = certificate.and_then(|certificate| view.get(certificate.issuer));
    let issuer = issuer.or_else(|| ca::current_ca(view).ok());
    issuer.map(|issuer| ca::subject(issuer)).unwrap_or_default()
}

fn csr_fingerprint(request: &ScepRequest) -> String {
    if request.csr.is_empty() {
        return String::new();
    }
    KeyDigest::from_key(&request.csr).to_hex()
}

/// Creates an invitation, or changes an existing request or invitation.
fn save_request(
    writer: &mut ChangeWriter<'_>,
    draft: Draft<ScepRequest, ScepRequestInput>,
) -> Result<Id<ScepRequest>, ValidationError> {
    let Draft { record: mut request, extra: input } = draft;
    let now = writer.context.now;
    if may_name_another_user(writer.transaction, &request, &input) {
        request.user = Some(find_holder(writer.transaction, &input.username, &input.realm)?);
    }
    if !request.id.is_new() {
        return Ok(enrol::update_request(writer.transaction, request, now)?);
    }
    let invitation = enrol::create_invitation(
        writer.transaction,
        request,
        &input.username,
        input.challenge_password,
        now,
    )?;
    if let Some(password) = invitation.generated_password {
        writer.side_effects.one_time_fields.push(("challenge_password", password));
    }
    Ok(invitation.id)
}

/// Returns true if the body's username has to be looked up. A caller who only sends back the name
/// that they read keeps the same user, even if another realm has a user of that name.
fn may_name_another_user(view: &Snapshot, request: &ScepRequest, input: &ScepRequestInput) -> bool {
    if input.username.is_empty() {
        return false;
    }
    !input.realm.is_empty() || input.username != holder_name(view, request.user)
}
