//! Posts a push to a webhook, in the form that ntfy takes.

use ureq::http::{Request, header};

use super::sms::fill;
use super::{DeliveryError, OutboundMessage};
use crate::model::PushSettings;
use crate::store::{Snapshot, ValidationError};
use crate::wire::text::percent_encode;

pub(super) async fn send(
    view: &Snapshot,
    topic: &str,
    message: &OutboundMessage,
) -> Result<(), DeliveryError> {
    let settings = view.singleton::<PushSettings>();
    let request = request(&settings, &message.username, topic, message.subject, &message.text);
    let request =
        request.ok_or(DeliveryError::NotConfigured("The url in pushsettings is not valid."))?;
    super::http::send(request, super::roots(view, settings.trusted_ca)).await.map_err(|fault| {
        let failed = if fault.starts_with(super::http::ANSWERED) {
            DeliveryError::Refused
        } else {
            DeliveryError::Failed
        };
        failed(format!("The webhook did not take the push: {fault}"))
    })
}

pub fn validate_webhook(settings: &PushSettings) -> Result<(), ValidationError> {
    let fault = |message| Err(ValidationError::for_field("url", message));
    if request(settings, "name", "topic", "", "").is_none() {
        return fault("This must be an http or https URL. Put credentials in authorization.");
    }
    if !["{topic}", "{username}"].iter().any(|place| settings.url.contains(place)) {
        return fault("This needs {topic} or {username}, or every user would get every link.");
    }
    Ok(())
}

/// The link is the last line of `text`.
fn request(
    settings: &PushSettings,
    name: &str,
    topic: &str,
    title: &str,
    text: &str,
) -> Option<Request<String>> {
    let url = fill(&settings.url, &[("{username}", name), ("{topic}", topic)], percent_encode);
    let mut request = Request::post(url)
        .header(header::CONTENT_TYPE, "text/plain; charset=utf-8")
        .header("Title", title)
        .header("Click", text.lines().last().unwrap_or(""));
    if !settings.authorization.expose().is_empty() {
        request = request.header(header::AUTHORIZATION, settings.authorization.expose());
    }
    request.body(text.into()).ok().filter(super::http::is_plain_url)
}
