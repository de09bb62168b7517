//! The declarations of the API's resources, one to a file.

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
use crate::model::{PermissionArea, UserKind};

pub static ENDPOINTS: LazyLock<Vec<Box<dyn Endpoint>>> = LazyLock::new(|| {
    vec![
        Box::new(logins::auth::auth()),
        Box::new(logins::auth::realmauth()),
        Box::new(users::localusers::declare()),
        Box::new(users::recoveryanswer::declare::<{ UserKind::Local.partition() }>(
            "localusers/{parent}/verifyrecoveryanswer",
            PermissionArea::Users,
        )),
        Box::new(policies::radiusattributes::of_user::<{ UserKind::Local.partition() }>(
            "localusers/{parent}/radiusattributes",
            PermissionArea::Users,
        )),
        Box::new(users::usergroups::declare()),
        Box::new(policies::radiusattributes::of_group()),
        Box::new(users::memberships::declare()),
        Box::new(mfa::fortitokens::declare()),
        Box::new(logins::userlockoutpolicy::declare()),
        Box::new(users::passwordpolicies::declare()),
        Box::new(policies::radiusclients::declare()),
        Box::new(policies::radiuspolicies::declare()),
        Box::new(policies::policyclient::radius()),
        Box::new(policies::macs::devices()),
        Box::new(policies::macs::groups()),
        Box::new(policies::macs::memberships()),
        Box::new(policies::radiusattributes::of_mac_group()),
        Box::new(accounting::radiussessions::declare()),
        Box::new(accounting::radiussessions::disconnect()),
        Box::new(accounting::radiussessions::change()),
        Box::new(accounting::usageprofiles::declare()),
        Box::new(realms::realm::declare()),
        Box::new(realms::ldapservers::declare()),
        Box::new(realms::ldapservers::test()),
        Box::new(realms::ldapservers::import()),
        Box::new(realms::remoteusers::ldap()),
        Box::new(mfa::sendoobtoken::declare::<{ UserKind::Ldap.partition() }>(
            "ldapusers/{parent}/sendoobtoken",
            PermissionArea::LdapUsers,
        )),
        Box::new(users::recoveryanswer::declare::<{ UserKind::Ldap.partition() }>(
            "ldapusers/{parent}/verifyrecoveryanswer",
            PermissionArea::LdapUsers,
        )),
        Box::new(policies::radiusattributes::of_user::<{ UserKind::Ldap.partition() }>(
            "ldapusers/{parent}/radiusattributes",
            PermissionArea::LdapUsers,
        )),
        Box::new(realms::radiusservers::declare()),
        Box::new(realms::remoteusers::radius()),
        Box::new(mfa::sendoobtoken::declare::<{ UserKind::Radius.partition() }>(
            "radiususers/{parent}/sendoobtoken",
            PermissionArea::RadiusUsers,
        )),
        Box::new(policies::radiusattributes::of_user::<{ UserKind::Radius.partition() }>(
            "radiususers/{parent}/radiusattributes",
            PermissionArea::RadiusUsers,
        )),
        Box::new(mfa::push::settings()),
        Box::new(mfa::push::ask()),
        Box::new(mfa::push::respond()),
        Box::new(mfa::push::poll()),
        Box::new(oauth::provider::clients()),
        Box::new(oauth::provider::rotate_secret()),
        Box::new(oauth::provider::tokens()),
        Box::new(oauth::provider::settings()),
        Box::new(oauth::provider::keys()),
        Box::new(oauth::iam::accounts()),
        Box::new(oauth::iam::users()),
        Box::new(accounting::ssoauth::declare()),
        Box::new(accounting::sso::settings()),
        Box::new(accounting::sso::groups()),
        Box::new(accounting::sso::filters()),
        Box::new(accounting::sso::objects()),
        Box::new(accounting::sso::logons()),
        Box::new(policies::tacplusclients::declare()),
        Box::new(policies::tacpluspolicies::declare()),
        Box::new(policies::policyclient::tacacs()),
        Box::new(policies::tacplusrules::declare()),
        Box::new(certificates::trustedcas::declare()),
        Box::new(certificates::certificateauthority::declare()),
        Box::new(certificates::usercerts::declare()),
        Box::new(certificates::usercerts::as_pem()),
        Box::new(certificates::usercerts::renew()),
        Box::new(certificates::scep::settings()),
        Box::new(certificates::scep::requests("scepreqs")),
        Box::new(certificates::scep::requests("scepregs")),
        Box::new(system::events::declare()),
        Box::new(logins::explain::declare()),
        Box::new(logins::websettings::declare()),
        Box::new(mfa::securitykeys::declare()),
        Box::new(system::systeminfo::statistics()),
        Box::new(logins::lockedusers::declare()),
        Box::new(admins::localapiadmin::setup_link()),
        Box::new(admins::localapiadmin::declare()),
        Box::new(admins::localapiadmin::rotate_key()),
        Box::new(admins::adminprofiles::declare()),
        Box::new(mfa::sendoobtoken::declare::<{ UserKind::Local.partition() }>(
            "localusers/{parent}/sendoobtoken",
            PermissionArea::Users,
        )),
        Box::new(users::userfile::declare()),
        Box::new(mfa::tokenimport::declare()),
        Box::new(mfa::tokensettings::declare()),
        Box::new(mfa::token_licences::soft_tokens()),
        Box::new(mfa::token_licences::messages("fortiguardmessages")),
        Box::new(mfa::token_licences::messages("fortiguardsms")),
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
        Box::new(system::vendor::licensing()),
        Box::new(system::vendor::upgrade()),
    ]
});
