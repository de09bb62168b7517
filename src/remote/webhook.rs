//! Posts a push notification to a webhook, in the form that the ntfy service takes.

use ureq::http::{Request, header};

use super::call_trace::CallTrace;
use super::http::{self, HttpClientError};
use super::template::{self, TemplateValue};
use super::{DeliveryError, OutboundMessage};
use crate::model::PushSettings;
use crate::store::{Snapshot, ValidationError};
use crate::wire::text::percent_encode;

struct WebhookPush<'a> {
    username: &'a str,
    topic: &'a str,
    title: &'a str,
    /// The last line is the link that a tap on the notification opens.
    text: &'a str,
}

pub(super) async fn send(
    snapshot: &Snapshot,
    topic: &str,
    message: &OutboundMessage,
) -> Result<(), DeliveryError> {
    let settings = snapshot.singleton::<PushSettings>();
    let push = WebhookPush {
        username: &message.username,
        topic,
        title: message.subject,
        text: &message.text,
    };
    let Some(request) = build_request(&settings, &push) else {
        return Err(DeliveryError::NotConfigured("The url in pushsettings is not valid."));
    };

    // The URL holds the user's secret topic, so a trace names the webhook by its REST resource.
    let call = CallTrace::start("Webhook delivery", "pushsettings");
    let result = http::send(request, super::root_certificates(snapshot, settings.trusted_ca)).await;
    call.finish_with(&result);

    result.map_err(|error| {
        let description = format!("The webhook did not take the push: {error}");
        match error {
            HttpClientError::Status(_) => DeliveryError::Refused(description),
            _ => DeliveryError::Failed(description),
        }
    })
}

/// Checks that the webhook's URL is valid, and that it differs from user to user.
pub fn validate_webhook(settings: &PushSettings) -> Result<(), ValidationError> {
    let sample = WebhookPush { username: "name", topic: "topic", title: "", text: "" };
    if build_request(settings, &sample).is_none() {
        return Err(ValidationError::for_field(
            "url",
            "This must be an http or https URL. Put credentials in authorization.",
        ));
    }
    if !settings.url.contains("{topic}") && !settings.url.contains("{username}") {
        return Err(ValidationError::for_field(
            "url",
            "This needs {topic} or {username}, or every user would get every link.",
        ));
    }
    Ok(())
}

/// Builds the webhook's HTTP request. Returns `None` if the URL or a header is not valid.
fn build_request(settings: &PushSettings, push: &WebhookPush<'_>) -> Option<Request<String>> {
    let values = [
        TemplateValue { placeholder: "{username}", value: push.username },
        TemplateValue { placeholder: "{topic}", value: push.topic },
    ];
    let url = template::fill(&settings.url, &values, percent_encode);
    let link = push.text.lines().last().unwrap_or("");
    let mut builder = Request::post(url)
        .header(header::CONTENT_TYPE, "text/plain; charset=utf-8")
        .header("Title", push.title)
        .header("Click", link);
    if !settings.authorization.expose().is_empty() {
        builder = builder.header(header::AUTHORIZATION, settings.authorization.expose());
    }
    builder.body(push.text.into()).ok().filter(http::has_plain_url)
}
