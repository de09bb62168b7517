//! `/fortitokenmobilelicenses/` and `/fortiguardmessages/`: counts, and batches added once.

use std::sync::Arc;

use hyper::{Method, StatusCode};
use serde_json::{Value, json};

use crate::api::Api;
use crate::api::call::Call;
use crate::api::endpoint::{Answer, methods};
use crate::api::reply::{Body, Error, Reply};
use crate::api::resource::{Action, Number, Text, at};
use crate::model::{Area, SmsGateway, Token, TokenType};
use crate::provision::{messaging, tokens};
use crate::store::{Invalid, Snapshot, Transaction};

#[derive(Default)]
pub struct Batch {
    label: String,
    count: Option<u32>,
}

pub fn soft_tokens() -> Action<Batch> {
    let about = "Counts soft tokens, or adds a batch: 10 unless count is given.";
    declare("fortitokenmobilelicenses", Area::Tokens, about, 10_000, |api, call, batch| {
        Box::pin(serve(api, call, batch, count_tokens, |transaction, Batch { label, count }| {
            let added = tokens::add_batch(transaction, label, count.unwrap_or(10))?;
            Ok(format!("Successfully imported {added} FortiTokens"))
        }))
    })
}

pub fn messages(path: &'static str) -> Action<Batch> {
    let about = "Counts SMS messages, or raises their quota: by 1000 unless count is given.";
    declare(path, Area::Services, about, 100_000_000, |api, call, batch| {
        Box::pin(serve(api, call, batch, count_messages, |transaction, Batch { label, count }| {
            Ok(format!(
                "Added {} messages to the quota",
                messaging::add_messages(transaction, label, *count)?
            ))
        }))
    })
}

fn declare(
    path: &'static str,
    area: Area,
    about: &'static str,
    most: u32,
    run: fn(Arc<Api>, Call, Batch) -> Answer,
) -> Action<Batch> {
    let mut action = Action::new(path, area, about, &[(200, "The counts."), (201, "Done.")], run);
    action.spec.list = methods("GET POST");
    action
        .fields
        .field("license", Text::max(255), "A label. A second use adds nothing.")
        .stored(at!(label))
        .required();
    action
        .fields
        .field("count", Number(1, most), "How many to add.")
        .set(|d, count| d.record.count = Some(count));
    action
}

async fn serve(
    api: Arc<Api>,
    call: Call,
    batch: Batch,
    count: fn(&Snapshot) -> Value,
    add: fn(&mut Transaction, &Batch) -> Result<String, Invalid>,
) -> Result<Reply, Error> {
    if call.method == Method::GET {
        return api
            .work(move |api| Ok(Reply::ok(Body::Object(count(&api.store.snapshot())))))
            .await;
    }
    api.change(move |transaction| {
        let message = add(transaction, &batch)?;
        let body = json!({ "license": batch.label, "messages": { "success": message } });
        Ok(Reply::changed(StatusCode::CREATED, Body::Object(body), message))
    })
    .await
}

fn count_tokens(view: &Snapshot) -> Value {
    let soft = || view.table::<Token>().iter().filter(|token| token.form == TokenType::Soft);
    json!({
        "total_ftm": soft().count(),
        "used_ftm": soft().filter(|token| view.holder(token.id).is_some()).count(),
        "available_ftm": view.free_tokens().filter(|token| token.form == TokenType::Soft).count(),
    })
}

fn count_messages(view: &Snapshot) -> Value {
    let total = view.setting::<SmsGateway>().quota.unwrap_or(SmsGateway::UNLIMITED);
    let used = view.sms_sent().lock().0;
    json!({ "total_sms": total, "used_sms": used, "available_sms": total.saturating_sub(used) })
}
