//! `/tacplusrules/`: the privilege levels, commands and services that TACACS+ authorizes.

use super::conditions::add_condition_fields;
use crate::api::resource::{
    BoolField, ChoiceField, CommandRuleField, EXACT, ListField, Nullable, NumberField, ObjectField,
    Resource, TextRules, UriReference, at,
};
use crate::model::{
    CommandAction, CommandRuleText, PatternSyntax, PermissionArea, TacacsRule, TacacsRuleTemplate,
    TacacsService,
};
use crate::provision::policies::tacacs_rules::{self, RuleScopeChange};

const COMMAND_ACTIONS: ChoiceField<CommandAction> =
    ChoiceField::new(&[("permit", CommandAction::Permit), ("deny", CommandAction::Deny)]);
const PATTERN_SYNTAXES: ChoiceField<PatternSyntax> =
    ChoiceField::new(&[("regex", PatternSyntax::Regex), ("glob", PatternSyntax::Glob)]);

pub fn declare() -> Resource<TacacsRule, RuleScopeChange> {
    let mut resource = Resource::<TacacsRule, RuleScopeChange>::new(
        "tacplusrules",
        PermissionArea::TacacsPolicies,
        "GET POST",
        "GET PUT PATCH DELETE",
        "Rules say what the members of groups may do on TACACS+ devices.",
    );
    resource
        .field("name", TextRules::with_max_chars(64), "The rule's name, which must be unique.")
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    resource
        .field(
            "groups",
            ListField(UriReference::to("usergroups"), 1000),
            "Apply the rule to the members of these groups.",
        )
        .stored_at(at!(groups));
    resource
        .field(
            "policies",
            ListField(UriReference::to("tacpluspolicies"), 1000),
            "Apply the rule only under these policies. Setting this turns all_policies off.",
        )
        .getter(|rule| rule.policies.clone())
        .setter(|draft, policies| draft.extra.policies = Some(policies));
    resource
        .field(
            "all_policies",
            BoolField,
            "Apply the rule under every policy. Turn this off to apply it only under the listed \
            policies. It is on until policies is first set.",
        )
        .getter(|rule| rule.all_policies)
        .setter(|draft, all_policies| draft.extra.all_policies = Some(all_policies));
    // Fields are set in the order of their declaration, so the next three override a template.
    resource
        .field(
            "template",
            ChoiceField::new(TacacsRuleTemplate::ALL),
            "Copy the privilege level, commands and services from a built-in template. Any of \
            those that you set at the same time replaces the template's.",
        )
        .setter(|draft, template| template.apply_to(&mut draft.record));
    resource
        .field(
            "privilege_level",
            Nullable(NumberField(0, 15)),
            "The privilege level of the user's shell. The default is 1. If this is null, the rule \
            grants no shell.",
        )
        .stored_at(at!(privilege_level));
    resource
        .field(
            "initial_privilege_level",
            Nullable(NumberField(0, 15)),
            "A lower level at which the shell starts, so that the user must enable to reach \
            privilege_level. If this is null, the shell starts at privilege_level.",
        )
        .stored_at(at!(initial_privilege_level));
    resource
        .field(
            "commands",
            commands_field(),
            "The commands to permit or deny. The first entry that matches decides, and a command \
            that matches none is denied.",
        )
        .stored_at(at!(commands));
    resource
        .field(
            "services",
            services_field(),
            "The services to permit, each with the attributes that are sent to the device.",
        )
        .stored_at(at!(services));
    add_condition_fields(&mut resource, at!(conditions));
    resource.save = |writer, draft| {
        tacacs_rules::save_tacacs_rule(writer.transaction, draft.record, draft.extra)
    };
    resource
}

pub(super) fn commands_field() -> ListField<CommandRuleField> {
    ListField(CommandRuleField(command_field()), 500)
}

pub(super) fn services_field() -> ListField<ObjectField<TacacsService>> {
    ListField(service_field(), 50)
}

fn command_field() -> ObjectField<CommandRuleText> {
    ObjectField::<CommandRuleText>::new(|fields| {
        fields
            .field("action", COMMAND_ACTIONS, "Choose what happens to a command that matches.")
            .stored_at(at!(action))
            .required();
        fields
            .field(
                "pattern",
                TextRules::with_max_chars(1000),
                "A regular expression or a glob that must match the whole command.",
            )
            .stored_at(at!(pattern))
            .required();
        fields
            .field(
                "syntax",
                PATTERN_SYNTAXES,
                "How the pattern is written. In a glob, * is any text and ? is one character.",
            )
            .stored_at(at!(syntax));
        fields
            .field(
                "whole_line",
                BoolField,
                "Match the whole line, before it is split into commands at each pipe.",
            )
            .stored_at(at!(whole_line));
    })
}

fn service_field() -> ObjectField<TacacsService> {
    let attribute = TextRules::with_max_chars(255).with_format(tacacs_rules::check_attribute);
    ObjectField::<TacacsService>::new(|fields| {
        fields
            .field(
                "name",
                TextRules::with_max_chars(64),
                "The name that the device uses for the service, such as shell or ppp. The name \
                * stands for any service but the shell.",
            )
            .stored_at(at!(name))
            .required();
        fields
            .field(
                "attributes",
                ListField(attribute, 100),
                "Write name=value for a mandatory attribute, or name*value for an optional one.",
            )
            .stored_at(at!(attributes));
    })
}
