//! The declarations of the API's resources, in one folder for each feature.
//!
//! To serve a new resource, add it to its feature's list below. The order does not matter, because
//! no two endpoints serve the same path, and the API's index and OpenAPI document are sorted.

mod accounting;
mod admins;
mod certificates;
mod logins;
mod mfa;
mod oauth;
mod policies;
mod realms;
mod system;
mod users;

use std::sync::LazyLock;

use super::endpoint::Endpoint;
use crate::model::UserKind;

type EndpointList = Vec<Box<dyn Endpoint>>;

/// Every endpoint below `/api/v1/`.
pub static ENDPOINTS: LazyLock<EndpointList> = LazyLock::new(|| {
    let features = [
        accounting_endpoints(),
        admin_endpoints(),
        certificate_endpoints(),
        login_endpoints(),
        mfa_endpoints(),
        oauth_endpoints(),
        policy_endpoints(),
        realm_endpoints(),
        system_endpoints(),
        user_endpoints(),
    ];
    features.into_iter().flatten().collect()
});

fn accounting_endpoints() -> EndpointList {
    vec![
        Box::new(accounting::radiussessions::declare()),
        Box::new(accounting::radiussessions::disconnect()),
        Box::new(accounting::radiussessions::change()),
        Box::new(accounting::usageprofiles::declare()),
        Box::new(accounting::ssoauth::declare()),
        Box::new(accounting::sso::settings()),
        Box::new(accounting::sso::groups()),
        Box::new(accounting::sso::filters()),
        Box::new(accounting::sso::objects()),
        Box::new(accounting::sso::logons()),
    ]
}

fn admin_endpoints() -> EndpointList {
    vec![
        Box::new(admins::localapiadmin::declare_setup_link()),
        Box::new(admins::localapiadmin::declare()),
        Box::new(admins::localapiadmin::declare_rotate_key()),
        Box::new(admins::adminprofiles::declare()),
    ]
}

fn certificate_endpoints() -> EndpointList {
    vec![
        Box::new(certificates::trustedcas::declare()),
        Box::new(certificates::certificateauthority::declare()),
        Box::new(certificates::usercerts::declare()),
        Box::new(certificates::usercerts::as_pem()),
        Box::new(certificates::usercerts::renew()),
        Box::new(certificates::scep::settings()),
        // The API that Postern is compatible with spells this path in two ways.
        Box::new(certificates::scep::requests("scepreqs")),
        Box::new(certificates::scep::requests("scepregs")),
    ]
}

fn login_endpoints() -> EndpointList {
    vec![
        Box::new(logins::auth::auth()),
        Box::new(logins::auth::realmauth()),
        Box::new(logins::userlockoutpolicy::declare()),
        Box::new(logins::loginprotection::declare()),
        Box::new(logins::blockedsources::declare()),
        Box::new(logins::explain::declare()),
        Box::new(logins::accessreport::declare()),
        Box::new(logins::accessreport::declare_csv()),
        Box::new(logins::websettings::declare()),
        Box::new(logins::lockedusers::declare()),
    ]
}

fn mfa_endpoints() -> EndpointList {
    vec![
        Box::new(mfa::fortitokens::declare()),
        Box::new(mfa::sendoobtoken::declare(UserKind::Ldap)),
        Box::new(mfa::sendoobtoken::declare(UserKind::Radius)),
        Box::new(mfa::push::settings()),
        Box::new(mfa::push::ask()),
        Box::new(mfa::push::respond()),
        Box::new(mfa::push::poll()),
        Box::new(mfa::securitykeys::declare()),
        Box::new(mfa::sendoobtoken::declare(UserKind::Local)),
        Box::new(mfa::tokenimport::declare()),
        Box::new(mfa::tokensettings::declare()),
        Box::new(mfa::token_licences::soft_tokens()),
        // The API that Postern is compatible with has two paths for this.
        Box::new(mfa::token_licences::messages("fortiguardmessages")),
        Box::new(mfa::token_licences::messages("fortiguardsms")),
    ]
}

fn oauth_endpoints() -> EndpointList {
    vec![
        Box::new(oauth::provider::clients()),
        Box::new(oauth::provider::rotate_secret()),
        Box::new(oauth::provider::tokens()),
        Box::new(oauth::provider::settings()),
        Box::new(oauth::provider::keys()),
        Box::new(oauth::iam::accounts()),
        Box::new(oauth::iam::users()),
    ]
}

fn policy_endpoints() -> EndpointList {
    vec![
        Box::new(policies::radiusattributes::of_user(UserKind::Local)),
        Box::new(policies::radiusattributes::of_group()),
        Box::new(policies::radiusclients::declare()),
        Box::new(policies::radiuspolicies::declare()),
        Box::new(policies::policyclient::radius()),
        Box::new(policies::conditions::time_ranges()),
        Box::new(policies::conditions::device_groups()),
        Box::new(policies::macs::devices()),
        Box::new(policies::macs::groups()),
        Box::new(policies::macs::memberships()),
        Box::new(policies::radiusattributes::of_mac_group()),
        Box::new(policies::radiusattributes::of_mac_device()),
        Box::new(policies::radiusattributes::of_policy()),
        Box::new(policies::radiusattributes::of_user(UserKind::Ldap)),
        Box::new(policies::radiusattributes::of_user(UserKind::Radius)),
        Box::new(policies::tacplusclients::declare()),
        Box::new(policies::tacpluspolicies::declare()),
        Box::new(policies::policyclient::tacacs()),
        Box::new(policies::tacplusrules::declare()),
        Box::new(policies::tacplusruletemplates::declare()),
    ]
}

fn realm_endpoints() -> EndpointList {
    vec![
        Box::new(realms::realm::declare()),
        Box::new(realms::ldapservers::declare()),
        Box::new(realms::ldap_actions::declare_test()),
        Box::new(realms::ldap_actions::declare_import()),
        Box::new(realms::remoteusers::declare_ldap_users()),
        Box::new(realms::radiusservers::declare()),
        Box::new(realms::remoteusers::declare_radius_users()),
        Box::new(realms::deletedusers::declare_ldap_users()),
        Box::new(realms::deletedusers::declare_radius_users()),
    ]
}

fn system_endpoints() -> EndpointList {
    vec![
        Box::new(system::events::declare()),
        Box::new(system::config::declare_export()),
        Box::new(system::config::declare_plan()),
        Box::new(system::config::declare_apply()),
        Box::new(system::systeminfo::statistics()),
        Box::new(system::smtpservers::declare()),
        Box::new(system::smsgateway::declare()),
        Box::new(system::externaladdress::declare()),
        Box::new(system::recovery::declare()),
        Box::new(system::ftpservers::declare()),
        Box::new(system::schedules::backups()),
        Box::new(system::schedules::back_up_now()),
        Box::new(system::logsettings::declare()),
        Box::new(system::logsettings::servers()),
        Box::new(system::schedules::upload_logs_now()),
        Box::new(system::snmp::general()),
        Box::new(system::snmp::communities()),
        Box::new(system::snmp::hosts()),
        Box::new(system::systeminfo::declare()),
        Box::new(system::systeminfo::warnings()),
        Box::new(system::harden::declare()),
        Box::new(system::impact::declare_preview()),
        Box::new(system::impact::declare_jobs()),
        Box::new(system::trace::declare()),
        Box::new(system::vendor::licensing()),
        Box::new(system::vendor::upgrade()),
    ]
}

fn user_endpoints() -> EndpointList {
    vec![
        Box::new(users::localusers::declare()),
        Box::new(users::recoveryanswer::declare(UserKind::Local)),
        Box::new(users::usergroups::declare()),
        Box::new(users::memberships::declare()),
        Box::new(users::passwordpolicies::declare()),
        Box::new(users::recoveryanswer::declare(UserKind::Ldap)),
        Box::new(users::userfile::declare()),
    ]
}

#[cfg(test)]
mod tests {
    use super::ENDPOINTS;
    use crate::api::endpoint::EndpointMatch;

    #[test]
    fn no_two_endpoints_serve_the_same_path() {
        for endpoint in ENDPOINTS.iter() {
            let path = endpoint.spec().list_uri(Some(1));
            let serving = ENDPOINTS
                .iter()
                .filter(|other| EndpointMatch::find(std::slice::from_ref(other), &path).is_some());
            assert_eq!(serving.count(), 1, "{path}");
        }
    }
}
