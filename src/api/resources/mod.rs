//! The declarations of the API's resources, one to a file.

mod auth;
mod clients;
mod events;
mod fortitokens;
mod localusers;
mod memberships;
mod passwordpolicies;
mod policies;
mod policyclient;
mod radiusattributes;
mod radiusclients;
mod radiuspolicies;
mod recoveryanswer;
mod tacplusclients;
mod tacpluspolicies;
mod tacplusrules;
mod trustedcas;
mod usergroups;
mod userlockoutpolicy;

use std::sync::LazyLock;

use super::endpoint::Endpoint;

pub static ENDPOINTS: LazyLock<Vec<Box<dyn Endpoint>>> = LazyLock::new(|| {
    vec![
        Box::new(auth::auth()),
        Box::new(auth::realmauth()),
        Box::new(localusers::declare()),
        Box::new(recoveryanswer::declare()),
        Box::new(radiusattributes::of_user()),
        Box::new(usergroups::declare()),
        Box::new(radiusattributes::of_group()),
        Box::new(memberships::declare()),
        Box::new(fortitokens::declare()),
        Box::new(userlockoutpolicy::declare()),
        Box::new(passwordpolicies::declare()),
        Box::new(radiusclients::declare()),
        Box::new(radiuspolicies::declare()),
        Box::new(policyclient::radius()),
        Box::new(tacplusclients::declare()),
        Box::new(tacpluspolicies::declare()),
        Box::new(policyclient::tacacs()),
        Box::new(tacplusrules::declare()),
        Box::new(trustedcas::declare()),
        Box::new(events::declare()),
    ]
});
