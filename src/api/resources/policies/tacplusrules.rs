//! `/tacplusrules/`.

use crate::api::resource::{
    BoolField, ChoiceField, EXACT, ListField, Nullable, NumberField, ObjectField, RegexField,
    Resource, TextRules, UriReference, at,
};
use crate::model::PermissionArea;
use crate::model::{CommandAction, CommandRule, TacacsRule, TacacsService};
use crate::provision::policies::rules::{self, RuleScopeChange};

pub fn declare() -> Resource<TacacsRule, RuleScopeChange> {
    let command = ObjectField::<CommandRule>::new(|f| {
        let actions = &[("permit", CommandAction::Permit), ("deny", CommandAction::Deny)];
        f.field("action", ChoiceField::new(actions), "What a match means.")
            .stored_at(at!(action))
            .required();
        f.field("pattern", RegexField, "Must match the whole command.")
            .stored_at(at!(pattern))
            .required();
        f.field("whole_line", BoolField, "Match before the line is cut at pipes.")
            .stored_at(at!(whole_line));
    });
    let service = ObjectField::<TacacsService>::new(|f| {
        let attributes = ListField(
            TextRules::with_max_chars(255).with_validator(rules::validate_attribute),
            100,
        );
        f.field("name", TextRules::with_max_chars(64), "As the device names it.")
            .stored_at(at!(name))
            .required();
        f.field("attributes", attributes, "Each name=value or name*value.")
            .stored_at(at!(attributes));
    });
    let about = "What groups may do on TACACS+ devices.";
    let mut r = Resource::<TacacsRule, RuleScopeChange>::new(
        "tacplusrules",
        PermissionArea::TacacsPolicies,
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    r.field("name", TextRules::with_max_chars(64), "Unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    r.field(
        "groups",
        ListField(UriReference::to("usergroups"), 1000),
        "It holds for their members.",
    )
    .stored_at(at!(groups));
    r.field(
        "policies",
        ListField(UriReference::to("tacpluspolicies"), 1000),
        "Limits it to these policies.",
    )
    .getter(|rule| rule.policies.clone())
    .setter(|d, policies| d.extra.policies = Some(policies));
    r.field(
        "all_policies",
        BoolField,
        "It holds under every policy. True if policies was never given.",
    )
    .getter(|rule| rule.all_policies)
    .setter(|d, all| d.extra.all_policies = Some(all));
    r.field(
        "privilege_level",
        Nullable(NumberField(0, 15)),
        "Of the shell: 1 by default, null for none.",
    )
    .stored_at(at!(privilege_level));
    r.field("commands", ListField(command, 500), "The first match decides, and no match denies.")
        .stored_at(at!(commands));
    r.field("services", ListField(service, 50), "Permitted, with their attributes.")
        .stored_at(at!(services));
    r.save = |w, draft| rules::save_tacacs_rule(w.transaction, draft.record, draft.extra);
    r
}
