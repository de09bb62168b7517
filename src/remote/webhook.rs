//! Posts a push to a webhook, in the form that ntfy takes.

use ureq::http::{Request, header};

use super::sms::fill;
use super::{Message, Undelivered};
use crate::model::PushSettings;
use crate::store::{Invalid, Snapshot};
use crate::wire::text::for_url;

pub(super) async fn send(
    view: &Snapshot,
    topic: &str,
    message: &Message,
) -> Result<(), Undelivered> {
    let settings = view.setting::<PushSettings>();
    let request = request(&settings, &message.username, topic, message.subject, &message.text);
    let request = request.ok_or(Undelivered::NotSetUp("The url in pushsettings is not valid."))?;
    super::http::send(request, super::roots(view, settings.authority)).await.map_err(|fault| {
        let failed = if fault.starts_with(super::http::ANSWERED) {
            Undelivered::Refused
        } else {
            Undelivered::Failed
        };
        failed(format!("The webhook did not take the push: {fault}"))
    })
}

pub fn check_webhook(settings: &PushSettings) -> Result<(), Invalid> {
    let fault = |message| Err(Invalid::field("url", message));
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
    let url = fill(&settings.url, &[("{username}", name), ("{topic}", topic)], for_url);
    let mut request = Request::post(url)
        .header(header::CONTENT_TYPE, "text/plain; charset=utf-8")
        .header("Title", title)
        .header("Click", text.lines().last().unwrap_or(""));
    if !settings.authorization.expose().is_empty() {
        request = request.header(header::AUTHORIZATION, settings.authorization.expose());
    }
    request.body(text.into()).ok().filter(super::http::is_plain_url)
}
