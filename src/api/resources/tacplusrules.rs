//! `/tacplusrules/`.

use crate::api::resource::{
    Choice, EXACT, Flag, List, Nested, Nullable, Number, Regex, Resource, Text, Uri, at,
};
use crate::model::Area;
use crate::model::{CommandAction, CommandRule, Service, TacacsRule};
use crate::provision::rules::{self, Reach};

pub fn declare() -> Resource<TacacsRule, Reach> {
    let command = Nested::<CommandRule>::new(|f| {
        let actions = &[("permit", CommandAction::Permit), ("deny", CommandAction::Deny)];
        f.field("action", Choice::of(actions), "What a match means.")
            .stored(at!(action))
            .required();
        f.field("pattern", Regex, "Must match the whole command.").stored(at!(pattern)).required();
        f.field("whole_line", Flag, "Match before the line is cut at pipes.")
            .stored(at!(whole_line));
    });
    let service = Nested::<Service>::new(|f| {
        let attributes = List(Text::max(255).checked(rules::check_attribute), 100);
        f.field("name", Text::max(64), "As the device names it.").stored(at!(name)).required();
        f.field("attributes", attributes, "Each name=value or name*value.").stored(at!(attributes));
    });
    let about = "What groups may do on TACACS+ devices.";
    let mut r = Resource::<TacacsRule, Reach>::new(
        "tacplusrules",
        Area::TacacsPolicies,
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    r.field("name", Text::max(64), "Unique.").stored(at!(name)).key().filter(EXACT);
    r.field("groups", List(Uri::to("usergroups"), 1000), "It holds for their members.")
        .stored(at!(groups));
    r.field("policies", List(Uri::to("tacpluspolicies"), 1000), "Limits it to these policies.")
        .get(|rule| rule.policies.clone())
        .set(|d, policies| d.extra.policies = Some(policies));
    r.field("all_policies", Flag, "It holds under every policy. True if policies was never given.")
        .get(|rule| rule.all_policies)
        .set(|d, all| d.extra.all_policies = Some(all));
    r.field(
        "privilege_level",
        Nullable(Number(0, 15)),
        "Of the shell: 1 by default, null for none.",
    )
    .stored(at!(privilege_level));
    r.field("commands", List(command, 500), "The first match decides, and no match denies.")
        .stored(at!(commands));
    r.field("services", List(service, 50), "Permitted, with their attributes.")
        .stored(at!(services));
    r.save = |w, draft| rules::save(w.transaction, draft.record, draft.extra);
    r
}
