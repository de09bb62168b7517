//! Checks what each field type accepts, and the exact message with which it refuses the rest.

use serde_json::{Value, json};

use super::*;
use crate::api::resource::{FieldType, NameReference, TextRules, UriReference, at};
use crate::model::Group;
use crate::store::Snapshot;

/// Parses `json`, and returns the value as the API would show it.
fn round_trip(field_type: impl FieldType, json: Value) -> Value {
    let view = Snapshot::empty();
    let value = field_type.parse(&view, &json).unwrap();
    field_type.to_json(&view, &value)
}

fn error_message(field_type: impl FieldType, json: Value) -> String {
    field_type.parse(&Snapshot::empty(), &json).err().unwrap().to_string()
}

#[test]
fn booleans_and_numbers_may_come_as_text() {
    assert_eq!(round_trip(BoolField, json!(" Enable ")), true);
    assert_eq!(round_trip(BoolField, json!(0)), false);
    assert_eq!(round_trip(NumberField(1u8, 60), json!(" 60 ")), 60);
    assert_eq!(round_trip(NumberField(1u8, 60), json!(5.0)), 5);
    assert_eq!(error_message(BoolField, json!([])), "This must be true or false.");
    assert_eq!(
        error_message(NumberField(1u8, 60), json!(61)),
        "This must be a whole number from 1 to 60."
    );
}

#[test]
fn a_choice_ignores_case_and_explains_a_refusal() {
    const PROTOCOL: ChoiceField<u8> =
        ChoiceField::new(&[("udp", 0), ("tcp", 1)]).with_unsupported(&[("sctp", "Use tcp.")]);
    assert_eq!(round_trip(PROTOCOL, json!("TCP")), "tcp");
    assert_eq!(error_message(PROTOCOL, json!("SCTP")), "Use tcp.");
    assert_eq!(error_message(PROTOCOL, json!("quic")), "This must be one of udp, tcp.");
}

#[test]
fn a_time_of_day_may_leave_out_its_seconds() {
    const REFUSAL: &str = "This must be a time like 23:59 or 23:59:59.";
    assert_eq!(round_trip(TimeOfDayField, json!("7:05")), "07:05:00");
    assert_eq!(round_trip(TimeOfDayField, json!("23:59:59")), "23:59:59");
    assert_eq!(error_message(TimeOfDayField, json!("24:00")), REFUSAL);
    assert_eq!(error_message(TimeOfDayField, json!("noon")), REFUSAL);
}

#[test]
fn secrets_are_never_shown() {
    assert_eq!(round_trip(SecretField(TextRules::with_max_chars(9)), json!("secret")), Value::Null);
    assert_eq!(round_trip(PasswordField::VERBATIM, json!("secret")), Value::Null);
}

#[test]
fn empty_text_stands_for_null_and_for_an_empty_list() {
    assert_eq!(round_trip(Nullable(TimestampField), json!("")), Value::Null);
    assert_eq!(round_trip(ListField(BoolField, 1), json!("")), json!([]));
}

#[test]
fn an_error_in_a_list_names_the_item_and_its_field() {
    let item_type = ObjectField::<Group>::new(|fields| {
        fields.field("name", TextRules::GROUP_NAME, "").stored_at(at!(name)).required();
    });
    assert_eq!(
        error_message(ListField(item_type, 2), json!([{ "name": "staff" }, {}])),
        "Item 2: name: This field is required."
    );
    assert_eq!(
        error_message(ListField(BoolField, 2), json!([true, true, true])),
        "This may have at most 2 items."
    );
}

#[test]
fn a_reference_must_name_a_record_of_its_own_resource() {
    const BY_URI: UriReference<Group> = UriReference::to("usergroups");
    const BY_NAME: NameReference<Group> = NameReference::in_resource("usergroups");
    assert_eq!(
        error_message(BY_URI, json!("/api/v1/realms/7/")),
        "This must be a URI like /api/v1/usergroups/1/."
    );
    assert_eq!(error_message(BY_URI, json!(7)), "There is no user group 7.");
    assert_eq!(error_message(BY_NAME, json!("staff")), "There is no user group of that name.");
}
